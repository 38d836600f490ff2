"""The table [validation]."""

import datetime as dt
from math import inf
from typing import Self

from pydantic import Field, model_validator

from cosim.foundation.spec import NonNegative, Positive, Share, Spec
from cosim.methods.fluid_queue.diffusion import BLOCK_KWH
from cosim.methods.fluid_queue.problem import Reservation, Store
from cosim.methods.fluid_queue.sizing import Target
from cosim.scenario.wind_records import WindFitSpec


class CaseSpec(Spec):
    """One battery behind all of the scenario's turbines, or behind the record's."""

    name: str = ""
    """If omitted, its number."""
    drain_kw: Positive | None = None
    """What leaves it: its output over its round-trip efficiency."""
    load: Positive | None = None
    """The mean wind over the drain, in place of `drain_kw`."""
    capacity_kwh: Positive | None = None
    """If omitted, unbounded."""
    reservation: Reservation = "hard"
    """See [community storage](ces.md#the-store)."""
    reserve_kwh: NonNegative = 0.0
    """The reserve threshold."""

    @model_validator(mode="after")
    def _has_one_drain(self) -> Self:
        if (self.drain_kw is None) == (self.load is None):
            raise ValueError("give either drain_kw or load")
        return self

    def store(self, mean_kw: float) -> Store:
        drain_kw = self.drain_kw or mean_kw / (self.load or 1)
        return Store.checked(drain_kw, self.capacity_kwh or inf, self.reservation, self.reserve_kwh)


class RecordSpec(WindFitSpec):
    """Measured wind, in place of the scenario's turbines. It is replayed, and fitted in each way."""

    check_period: tuple[dt.date, dt.date] | None = None
    """[first day, day after the last] to replay besides the fitted period."""


class Settings(Spec):
    """What `cosim validate` checks. With no cases, each community storage of the scenario is one."""

    cases: list[CaseSpec] = []
    record: RecordSpec | None = None
    decision_tolerance: Positive = 0.2
    """The largest relative error in size, spill and shortfall of a method that can be trusted."""
    tolerance: Share = 0.05
    """The largest error of its CDF."""
    tail_factor: float = Field(2.0, ge=1)
    """The most by which its tail may be too high or too low."""
    simulation_hours: Positive | None = None
    """For each case. If omitted, 20 million jumps of the wind."""
    block_kwh: Positive = BLOCK_KWH
    """The energy block of the finite-buffer diffusion."""
    max_spill: Share | None = None
    """Also find the smallest battery that spills at most this share of the wind."""
    max_shortfall: Share | None = None
    """Also find the smallest battery that misses at most this share of the drain."""

    @property
    def target(self) -> Target | None:
        if self.max_spill is None and self.max_shortfall is None:
            return None
        return Target(self.max_spill, self.max_shortfall)
