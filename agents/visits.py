"""When vehicles come and go, and what they want, after Coelho et al. 2016."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, Tag, model_validator

from cosim.agents.clock import Timeline
from cosim.agents.placed import Placed
from cosim.agents.storage import WearSpec
from cosim.foundation.arrays import Floats, Indices, Records, record_type
from cosim.foundation.chains import Chain, Link, Pinned
from cosim.foundation.compiling import linked, piece
from cosim.foundation.spec import (
    NUMBER_OR_LIST,
    Efficiency,
    NonNegative,
    Positive,
    PositiveRange,
    Share,
    ShareRange,
    Spec,
)

VISIT = record_type("arrival_h departure_h declared_h arrival_soc target_soc")
NO_MORE_VISITS = np.array([(inf, inf, inf, 0.0, 0.0)], VISIT)
_SHORTEST_STAY_H = 1 / 60

ByHour = Annotated[
    Annotated[Share, Tag("(number)")] | Annotated[list[Share], Field(min_length=24, max_length=24), Tag("(list)")],
    NUMBER_OR_LIST,
]


class VisitSpec(Spec):
    """One visit, the same in every replication. Times are hours from the start, warm-up included."""

    arrival_h: NonNegative
    """When it plugs in."""
    departure_h: Positive
    """When it really leaves."""
    declared_h: Positive | None = None
    """When it says that it will leave. If omitted, the truth."""
    arrival_soc: Share
    """Its state of charge on arrival."""
    target_soc: Share
    """The state of charge that it wants."""

    @model_validator(mode="after")
    def _leaves_after_arriving(self) -> Self:
        if self.departure_h <= self.arrival_h:
            raise ValueError("departure_h must be later than arrival_h")
        return self


class TaperSpec(Spec):
    """Near full charge, the most that a vehicle draws falls along a straight line with its state of charge."""

    from_soc: float = Field(0.8, ge=0, lt=1)
    """Up to here it can draw `charger_kw`."""
    end_share: float = Field(0.2, ge=0.001, le=0.999)
    """The share of `charger_kw` that is left at full charge. At zero it would never get there."""


class VehicleSpec(Placed):
    """Plug-in vehicles, each with its own charger. Unless commanded, one charges flat out to its target.

    A list of ranges is sampled in two stages: one range with equal chances, then a uniform value in it.
    """

    capacity_kwh: Positive = 60.0
    """Stored energy at a state of charge of 1."""
    charger_kw: Positive = 7.0
    """The most that it draws."""
    min_charge_kw: NonNegative = 0.0
    """A set-point below this stops the charging. The usual 6 A at 230 V is 1.38 kW on one phase, and 4.14 on three."""
    taper: TaperSpec | None = None
    """See [taper](#taper). If omitted, it can draw `charger_kw` until it is full."""
    v2g_kw: NonNegative = 0.0
    """The most that it feeds back. Zero turns vehicle-to-grid off."""
    min_soc: Share = 0.2
    """Feeding back stops here."""
    charge_past_target: bool = False
    """Whether a policy may charge it to full. Otherwise charging stops at the target."""
    efficiency: Efficiency = 1.0
    """The efficiency of the charger, in each direction."""
    interval_hours: float = Field(1.0, ge=1 / 60)
    """An absent vehicle has one chance to arrive in each interval, at a uniform time within it."""
    arrival_probability: ByHour = 0.5
    """That chance: one number, or 24 by the local hour at which the interval starts."""
    arrival_soc: list[ShareRange] = Field([(0.2, 0.35), (0.35, 0.5), (0.5, 0.7)], min_length=1)
    """Ranges for the state of charge on arrival: low, medium, much."""
    stay_hours: list[PositiveRange] = Field([(2, 4), (4, 8), (8, 14)], min_length=1)
    """Ranges for the declared stay: short, medium, long."""
    extra_soc: list[ShareRange] = Field([(0.05, 0.15), (0.15, 0.3), (0.3, 0.5)], min_length=1)
    """Ranges for the state of charge that it wants to gain: low, medium, much."""
    max_soc_per_interval: Positive = 0.35
    """No owner expects to gain more than this for each interval of the declared stay."""
    departure_error_hours: NonNegative = 0.0
    """The standard deviation of the true departure around the declared one."""
    visits: list[VisitSpec] | None = None
    """Fixed [visits](#visits), in place of random ones."""
    wear: WearSpec = WearSpec()
    """See [wear](storage-keys.md#wear)."""

    @property
    def has_ideal_charger(self) -> bool:
        """Whether it can draw any power up to `charger_kw` at any state of charge."""
        return self.taper is None and not self.min_charge_kw

    @model_validator(mode="after")
    def _can_charge(self) -> Self:
        if self.min_charge_kw > self.charger_kw:
            raise ValueError(f"min_charge_kw must be at most charger_kw ({self.charger_kw:g}). Give kW, not amperes")
        return self

    @model_validator(mode="after")
    def _visits_in_order(self) -> Self:
        for number, visit in enumerate((self.visits or [])[1:], start=1):
            if self.visits and visit.arrival_h < self.visits[number - 1].departure_h:
                raise ValueError(f"visits[{number}] arrives before the visit before it ends: put them in order")
        return self


@dataclass(frozen=True)
class Visits:
    """Those of all vehicles of one world, in one array. Each vehicle's end with one that never comes."""

    records: Records
    first: Indices
    """Where each vehicle's start, and the length of the array."""

    @classmethod
    def of(cls, by_vehicle: Sequence[Records]) -> Visits:
        pieces = [piece for own in by_vehicle for piece in (own, NO_MORE_VISITS)]
        return cls(joined(pieces), np.cumsum([0, *(len(own) + 1 for own in by_vehicle)]))

    def until(self, end_h: float) -> Visits:
        """Without those that begin later."""
        arrival_h = self.records["arrival_h"]
        kept = np.flatnonzero((arrival_h <= end_h) | np.isinf(arrival_h))
        return Visits(self.records[kept], np.searchsorted(kept, self.first))

    def of_vehicle(self, number: int) -> Records:
        return self.records[self.first[number] : self.first[number + 1] - 1]


def joined(pieces: Sequence[Records]) -> Records:
    """As `np.concatenate`, which is slow to match the fields of many structured arrays."""
    return np.concatenate([np.empty(0), *(np.ascontiguousarray(piece).view(float) for piece in pieces)]).view(VISIT)


class _Habits(NamedTuple):
    """What `_draw` works on."""

    rng: np.random.Generator
    probability: Floats
    interval_hours: float
    arrival_soc: Floats
    stay_hours: Floats
    extra_soc: Floats
    max_soc_per_interval: float
    departure_error_hours: float
    visits: Records


class VisitSource:
    """Draws the visits of any vehicle of one table."""

    def __init__(self, spec: VehicleSpec, timeline: Timeline, rng: np.random.Generator) -> None:
        self._spec = spec
        self._timeline = timeline
        self._rng = rng

    @cached_property
    def _habits(self) -> _Habits:
        spec = self._spec
        timeline = self._timeline
        starts_h = np.arange(ceil(timeline.hours / spec.interval_hours)) * spec.interval_hours
        steps = np.minimum(starts_h / timeline.step_hours + 1e-9, timeline.steps - 1).astype(int)
        by_hour = np.broadcast_to(spec.arrival_probability, 24)
        return _Habits(
            rng=self._rng,
            probability=by_hour[timeline.hour_of_day[steps].astype(int)].astype(float),
            interval_hours=float(spec.interval_hours),
            arrival_soc=np.array(spec.arrival_soc, float),
            stay_hours=np.array(spec.stay_hours, float),
            extra_soc=np.array(spec.extra_soc, float),
            max_soc_per_interval=float(spec.max_soc_per_interval),
            departure_error_hours=float(spec.departure_error_hours),
            visits=np.empty(len(steps), VISIT),
        )

    @cached_property
    def _fill_in_visits(self) -> Chain:
        return Chain([Link(_draw, Pinned(self._habits))])

    def draw(self) -> Records:
        """From the generator as it stands."""
        spec = self._spec
        if spec.visits is not None:
            rows = [
                (v.arrival_h, v.departure_h, v.declared_h or v.departure_h, v.arrival_soc, v.target_soc)
                for v in spec.visits
            ]
            return np.array(rows, VISIT)
        count = self._fill_in_visits()
        return self._habits.visits[:count].copy()


@piece
def _from_ranges(rng: np.random.Generator, ranges: Floats) -> float:
    chosen = int(rng.random() * len(ranges))
    return ranges[chosen, 0] + rng.random() * (ranges[chosen, 1] - ranges[chosen, 0])


@linked
def _draw(pinned: Any) -> int:
    """Fill in some of the `visits`, and count them."""
    habits = pinned[0]
    rng = habits.rng
    probability = habits.probability
    interval_hours = habits.interval_hours
    count = interval = 0
    while interval < len(probability):
        if rng.random() >= probability[interval]:
            interval += 1
            continue
        visit = habits.visits[count]
        count += 1
        visit.arrival_h = (interval + rng.random()) * interval_hours
        visit.arrival_soc = _from_ranges(rng, habits.arrival_soc)
        stay_h = _from_ranges(rng, habits.stay_hours)
        gain = min(_from_ranges(rng, habits.extra_soc), habits.max_soc_per_interval * stay_h / interval_hours)
        visit.target_soc = min(visit.arrival_soc + gain, 1.0)
        visit.declared_h = visit.arrival_h + stay_h
        error_h = habits.departure_error_hours * rng.standard_normal()
        visit.departure_h = visit.arrival_h + max(stay_h + error_h, min(stay_h, _SHORTEST_STAY_H))
        interval = int(visit.departure_h / interval_hours) + 1
    return count
