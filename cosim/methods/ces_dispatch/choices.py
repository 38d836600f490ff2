"""What the steady-state formulas predict for each output and reserve that a community storage could be given."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from cosim.agents.community import Community
from cosim.agents.storage import half_cycle_cost
from cosim.agents.wind_moments import WindMoments
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import NonNegative, Positive, Share, Spec
from cosim.methods.fluid_queue.diffusion import FiniteBuffer

_RESERVES = 21
_EVEN_OUTPUTS = 21
_LOADS = 1 + 0.004 * np.sinh(np.linspace(-5.5, 5.5, 57))
"""Further drains, over the mean wind. They crowd around 1, where the stored energy flips from full to empty."""
_TIE_BREAK = 1e-5


class CesOptions(Spec):
    """The limits of the robust dispatch, and how it allows for uncertain wind."""

    uncertainty: float = Field(0.2, ge=0, lt=1)
    """The limits hold even if a store's mean wind is off by this share. At zero it plans for the mean wind alone."""
    norm: float | None = Field(None, ge=1)
    """The p-norm of all stores' errors that `uncertainty` limits. If omitted, all may be off by that much at once."""
    margin: Literal["secant", "tangent"] = "secant"
    """Whether the effect of that error is worked out in full (`secant`), or from the slope at the mean wind."""
    wear: bool = True
    """Whether wear is part of the cost."""
    max_spill: Share = 0.05
    """The most of its wind that a store may spill."""
    min_reliability: Share = 0.0
    """The least index of reliability, 1 - SAIDI / 8760, under the scenario's random outages."""
    min_output_kw: NonNegative = 0.0
    """The least output of each store."""
    time_limit_s: Positive | None = None
    """For each solve. If omitted, [work is limited](planners.md#limits-on-a-solve) instead."""


@dataclass(frozen=True)
class Prediction:
    """What a store delivers, holds and spills."""

    delivered_kw: Floats
    stored_kwh: Floats
    spill: Floats


class Choices:
    """Every array has one entry for each pair of an output and a reserve."""

    def __init__(self, store: Community, options: CesOptions) -> None:
        self._spec = spec = store.spec
        self._options = options
        self._wind = WindMoments.of(store.processes)
        lowest_kw = min(options.min_output_kw, spec.max_output_kw)
        outputs_kw = np.append(
            np.linspace(lowest_kw, spec.max_output_kw, _EVEN_OUTPUTS), _LOADS * self._wind.mean_kw * spec.efficiency
        )
        pairs = np.meshgrid(
            np.unique(outputs_kw.clip(lowest_kw, spec.max_output_kw)), np.linspace(0, spec.capacity_kwh, _RESERVES)
        )
        self.output_kw, self.reserve_kwh = (axis.ravel() for axis in pairs)
        self.nominal = self._predict(0)
        self.calm, self.windy = self._off_nominal(-1), self._off_nominal(1)
        depth = np.minimum(self.output_kw / spec.efficiency / spec.capacity_kwh, 1)
        delivering = self.nominal.delivered_kw / np.maximum(self.output_kw, 1e-12)
        self.wear_per_hour = delivering * half_cycle_cost(spec.capacity_kwh, spec.wear) * depth**spec.wear.exponent
        self.tie_break_kw = _TIE_BREAK * (self.output_kw + spec.max_output_kw * self.reserve_kwh / spec.capacity_kwh)
        """Of equally cheap choices, the lowest output and reserve win."""

    def _predict(self, bias: float) -> Prediction:
        spec = self._spec
        buffer = FiniteBuffer(
            self._wind.scaled(1 + bias),
            self.output_kw / spec.efficiency,
            spec.capacity_kwh,
            self.reserve_kwh,
            spec.reservation == "soft",
        )
        return Prediction(self.output_kw * (1 - buffer.paused), buffer.mean_kwh, buffer.full * (self._wind.mean_kw > 0))

    def _off_nominal(self, sign: int) -> Prediction:
        stretch = 1e4 if self._options.margin == "tangent" else 1.0
        moved = self._predict(sign * self._options.uncertainty / stretch)
        pairs = zip(vars(self.nominal).values(), vars(moved).values(), strict=True)
        return Prediction(*(here + stretch * (there - here) for here, there in pairs))


def spared_hours(store: Community, stored_kwh: Floats, community_kw: float, outage_hours: float) -> Floats:
    """How much of an outage of the mean length its community is spared, within the converter's limit."""
    if community_kw <= 0:
        return np.full(np.shape(stored_kwh), outage_hours)
    deliverable_kwh = min(community_kw, store.spec.max_output_kw) * outage_hours
    return np.clip(stored_kwh * store.spec.efficiency, 0, deliverable_kwh) / community_kw
