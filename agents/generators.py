"""What wind turbines and PV share: they feed in what is available, up to the policy's limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.agents.controlled import ControlledGroup
from cosim.agents.group import Totals
from cosim.agents.loops import accepting
from cosim.agents.observations import Column, Devices
from cosim.agents.storage import ROUNDING
from cosim.foundation.arrays import Records
from cosim.foundation.compiling import piece

GENERATOR_FIELDS = "rated_kw limit_kw available_kwh curtailed_kwh"


class GeneratorsView(Devices):
    __slots__ = ()

    available_kw = Column()
    """What it would feed in now without a limit, as a positive number."""
    rated_kw = Column()
    """Its highest rate for a turbine, and its peak power for PV."""


class Generators(ControlledGroup):
    """The base of the kinds that a policy can only curtail."""

    view_type = GeneratorsView
    net_load = ("available_kw", -1.0)
    is_dispatched = True

    @staticmethod
    def features(seen: GeneratorsView) -> Sequence[np.ndarray]:
        return [seen.available_kw / np.maximum(seen.rated_kw, 1e-9)]

    def totals(self) -> Totals:
        return super().totals() | {
            "renewable_kwh": self.total("available_kwh"),
            "curtailed_kwh": self.total("curtailed_kwh"),
        }


@accepting
def accept_limit(unit: Records, limit_kw: float, commanded: bool, data: Any) -> bool:
    """Take a limit on the output, and say whether it had to be clipped."""
    unit.limit_kw = max(limit_kw, 0.0)
    return limit_kw < -ROUNDING


@piece
def _output_kw(unit: Records, available_kw: float) -> float:
    return min(available_kw, unit.limit_kw) if unit.live else 0.0


@piece
def generate(unit: Records, available_kw: float, hours: float) -> float:
    """Run for `hours`, and return the energy drawn from the grid, which is negative."""
    output_kw = _output_kw(unit, available_kw)
    unit.available_kwh += available_kw * hours
    unit.curtailed_kwh += (available_kw - output_kw) * hours
    return -output_kw * hours


@piece
def describe_generator(unit: Records, available_kw: float, seen: Records) -> None:
    """Fill in what a policy sees of a turbine or a PV plant."""
    seen.bus = unit.bus
    seen.rated_kw = unit.rated_kw
    seen.available_kw = available_kw if unit.live else 0.0
    seen.power_kw = -_output_kw(unit, available_kw)
