"""Where views read from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.controlled import ControlledGroup
from cosim.agents.custom import CustomAgents
from cosim.agents.demand import Demand
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats, Indices, Records

if TYPE_CHECKING:
    from cosim.optimisation.site import Site


@dataclass(frozen=True)
class Future:
    """The whole replication from its start, for a clairvoyant policy."""

    series: Mapping[str, Floats]
    """Each series, by step."""
    wind_kw: Floats
    """[steps, turbines]: the mean power available to each turbine on a bus."""
    ces_wind_kw: Floats
    """[steps, stores]: the mean wind and PV that reach each community storage."""
    visits: tuple[Records, ...]
    """For each vehicle, records of arrival_h, departure_h, declared_h, arrival_soc and target_soc."""
    outages: tuple[tuple[float, float], ...]
    """The start and end of each outage, in hours."""
    stored_energy_price: float
    """What the metric `cost` counts for each kWh left in store at the end."""


class Forecasts(Protocol):
    """Of one world."""

    @property
    def earlier(self) -> Floats:
        """[steps, series] for the days before the run. NaN where there is no data."""

    def __call__(self, column: int, step: int, steps: int, quantiles: ArrayLike | None) -> Floats:
        """One series from `step` on, [steps], or with quantiles [quantiles, steps]."""

    def several(self, columns: list[int], step: int, steps: int, quantiles: ArrayLike | None) -> Floats:
        """The same with a last axis over all series, of which only these columns are sure to be filled."""


@dataclass(frozen=True)
class Knowledge:
    """Where the views of one batch read from. Arrays are [steps, worlds], and cannot be written."""

    site: Site
    worlds: Worlds
    groups: Mapping[str, ControlledGroup]
    agents: CustomAgents
    series: Floats
    own_load_kw: Floats
    hour_of_day: Floats
    weekday: Indices
    hours_to_window: Floats | None
    demand: Demand
    network: Any
    """Its `grid` is the feeder as it stands, taps included."""
    forecasts: Callable[[int, int], Forecasts]
    """Of a world, with its past up to a step."""
    future: Future | None
    columns_in_use: Callable[[], list[int]]
    """The series that drive a price, a load or a generator."""


class BeforeReplacement:
    """Takes the place of a view's `Knowledge` when the series of its step are about to be replaced.

    The series are copied only if that view is read again, which is rare.
    """

    def __init__(self, known: Knowledge, step: int) -> None:
        self._known = known
        self._step = step
        self._values = known.series[step].copy()
        self._own_load_kw = known.own_load_kw[step].copy()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._known, name)

    @cached_property
    def series(self) -> Floats:
        return np.concatenate([self._known.series[: self._step], [self._values]])

    @cached_property
    def own_load_kw(self) -> Floats:
        return np.concatenate([self._known.own_load_kw[: self._step], [self._own_load_kw]])
