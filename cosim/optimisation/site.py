"""What every policy is told of the site: its equipment and limits, and nothing of what is to happen."""

import copy
from collections import namedtuple
from dataclasses import InitVar, dataclass
from functools import cached_property
from math import ceil
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from cosim.agents.kinds import TABLES
from cosim.agents.placement import Placement
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Spec
from cosim.optimisation.briefing import Briefing
from cosim.optimisation.feeder_model import FeederModel, checked_series

_RULES = ("market", "outages", "reserve", "forecast")
_FORETELLING: dict[str, Any] = {"visits": None, "plug_ins": None, "scheduled": []}
"""The keys that fix events in advance, each with its value when it fixes none."""


@dataclass(frozen=True)
class Site:
    """What stays the same throughout a run.

    It is all that a built-in policy is told besides the view. Nothing in it can change the run, and it shows no future:
    its tables leave out fixed `visits`, `plug_ins` and `scheduled` outages.

    Its methods take series with a last axis over `series_names`, and raise `ValueError` for any other shape.
    """

    step_hours: float
    """The length of a step."""
    bus_names: tuple[str, ...]
    """The order of every array over buses."""
    v_min_pu: float
    """The lowest voltage allowed."""
    v_max_pu: float
    """The highest voltage allowed."""
    price_known_ahead: bool
    """Whether the forecast of the price is the truth."""
    worlds: int
    """How many worlds the batch has. A batched policy may be called for fewer at a time."""
    steps: int
    """How many steps the run has, warm-up included."""
    warmup_steps: int
    """How many of them come before anything is measured."""
    series_names: tuple[str, ...]
    """The order of every array over series. It starts with `price`, `sell_price`, `load` and `pv`."""
    briefing: InitVar[Briefing | None] = None

    def __post_init__(self, briefing: Briefing | None) -> None:
        self._briefing: Briefing
        object.__setattr__(self, "_briefing", briefing)

    def __deepcopy__(self, memo: object) -> Site:
        return self  # nothing changes it

    @property
    def feeder(self) -> FeederModel:
        """[The feeder](#the-feeder), with its taps as they are at the start."""
        briefing = self._briefing
        return FeederModel(briefing.grid, briefing.demand)

    @property
    def devices(self) -> Placement:
        """By kind, in the view's order. Each has a `name`, a `bus`, and its table in the scenario as `spec`."""
        return self._devices

    @property
    def settings(self) -> Any:
        """The scenario's `market`, `outages`, `reserve` and `forecast`, and its lists of tables of devices."""
        return self._settings

    @property
    def customer_share(self) -> Floats:
        """By bus, the weight that `saidi_hours` gives it."""
        return self._briefing.demand.customer_share()

    def steps_in(self, hours: float) -> int:
        """How many steps it takes to cover `hours`."""
        return ceil(hours / self.step_hours - 1e-9)

    def load_kw(self, series: ArrayLike) -> Floats:
        """By bus, the loads at nominal voltage, whether or not a source reaches them."""
        return self._briefing.demand.load_kw(self._checked(series))

    def demand_kw(self, series: ArrayLike) -> Floats:
        """By bus, what no policy controls: the supplied loads, less the network's uncontrolled generators."""
        return self._briefing.demand.net_kw(self._checked(series))

    def total_demand_kw(self, series: ArrayLike) -> Floats:
        """The sum of `demand_kw` over the buses."""
        return self._briefing.demand.own_load_kw(self._checked(series))

    def pv_kw(self, series: ArrayLike) -> Floats:
        """What each PV plant has available."""
        return self._briefing.pv_kw(self._checked(series))

    def driven_wind_kw(self, series: ArrayLike) -> Floats:
        """What each turbine on a bus has available from a series. Any random wind comes on top."""
        return self._briefing.driven_wind_kw(self._checked(series))

    def driven_ces_kw(self, series: ArrayLike) -> Floats:
        """What reaches each community storage from PV and from turbines that follow a series."""
        return self._briefing.driven_ces_kw(self._checked(series))

    def _checked(self, series: ArrayLike) -> Floats:
        return checked_series(series, self._briefing.demand)

    @cached_property
    def _devices(self) -> Placement:
        by_kind = self._briefing.placement.by_kind
        specs = {id(device.spec): device.spec for devices in by_kind.values() for device in devices}
        replacements = {key: _told(spec) for key, spec in specs.items()}
        told = {kind: tuple(copy.deepcopy(devices, replacements)) for kind, devices in by_kind.items()}
        return Placement(MappingProxyType(told))  # type: ignore[arg-type]

    @cached_property
    def _settings(self) -> Any:
        scenario = self._briefing.scenario
        told: dict[str, Any] = {}
        for name in _RULES:
            table = getattr(scenario, name)
            told[name] = None if table is None else _told(table)
        for name in TABLES:
            told[name] = tuple(_told(table) for table in getattr(scenario, name))
        return namedtuple("Settings", told)(**told)


def site_of(briefing: Briefing, worlds: int) -> Site:
    """The site as a policy sees it in a batch of this many worlds."""
    scenario = briefing.scenario
    return Site(
        briefing=briefing,
        step_hours=briefing.step_hours,
        bus_names=briefing.grid.bus_names,
        v_min_pu=scenario.network.v_min_pu,
        v_max_pu=scenario.network.v_max_pu,
        price_known_ahead=scenario.series["price"].known_ahead is True,
        worlds=worlds,
        steps=scenario.steps,
        warmup_steps=scenario.warmup_steps,
        series_names=briefing.demand.series_names,
    )


def _told(table: Spec) -> Spec:
    """A copy without the events that it fixes. A table is frozen, but the lists in it are not."""
    blanks = {key: copy.copy(blank) for key, blank in _FORETELLING.items() if key in type(table).model_fields}
    return table.model_copy(update=blanks).model_copy(deep=True)
