"""PV plants."""

from collections.abc import Sequence
from math import inf
from typing import Any

from cosim.agents.actions import Action
from cosim.agents.controlled import Command
from cosim.agents.generators import GENERATOR_FIELDS, Generators, accept_limit, describe_generator, generate
from cosim.agents.group import Table
from cosim.agents.loops import advancing, describing
from cosim.agents.placed import Feeding
from cosim.agents.world import Device
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import piece
from cosim.foundation.metric import bill
from cosim.foundation.spec import NonNegative


class PVSpec(Feeding):
    """A PV plant. On a bus, it feeds in all that it can unless the policy curtails it."""

    peak_kw: NonNegative
    """Its power when its profile is 1."""
    profile: str = "pv"
    """The series that shapes it. Negative values count as zero."""

    @property
    def inverter_kw(self) -> float:
        return self.peak_kw * self._profile_peak

    def series_used(self) -> dict[str, str]:
        return {"profile": self.profile}

    @property
    def drive(self) -> tuple[str, float]:
        """Its series, and its kW at 1."""
        return self.profile, self.peak_kw


@piece
def _sunlit_kw(unit: Records, series: Floats) -> float:
    return unit.driven_kw * max(series[unit.profile], 0.0)


@advancing
def _advance(unit: Records, start_h: float, end_h: float, series: Floats, data: Any) -> float:
    sunlit_kw = _sunlit_kw(unit, series)
    if sunlit_kw > unit.kva:
        clipped_kwh = (sunlit_kw - unit.kva) * (end_h - start_h)
        unit.available_kwh += clipped_kwh
        unit.curtailed_kwh += clipped_kwh
    return generate(unit, min(sunlit_kw, unit.kva), end_h - start_h)


@describing
def _describe(unit: Records, now_h: float, series: Floats, seen: Records) -> None:
    describe_generator(unit, min(_sunlit_kw(unit, series), unit.kva), seen)


class PV(Generators):
    """The PV plants of a batch."""

    kind = "pv"
    table = Table("pv", PVSpec)
    record = record_type(f"{GENERATOR_FIELDS} driven_kw kva", "bus profile", "live")
    view_meaning = "The PV plants."
    commands = (Command("pv_limit_kw", "The most that a PV plant may feed in. Uncontrolled: no limit.", accept_limit),)
    metrics = {"pv_bill": bill("PV", "PV owners")}
    action = Action(lambda spec: (0, spec.inverter_kw), uncontrolled="highest", is_a_cap=True)
    advance_each = _advance
    describe_each = _describe

    def set_up(self, units: Records, devices: Sequence[Device[PVSpec]]) -> None:
        units["rated_kw"] = [device.spec.inverter_kw for device in devices]
        units["driven_kw"] = [device.spec.peak_kw for device in devices]
        units["kva"] = [device.spec.limit_kva for device in devices]
        units["profile"] = [self.worlds.demand.series_names.index(device.spec.profile) for device in devices]
        units["limit_kw"] = self.usual["pv_limit_kw"][:] = inf
