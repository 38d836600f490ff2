"""What a policy is shown and what it answers. Nothing here refers back to the world."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, inf
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.clock import EVENTS
from cosim.agents.compiling import Floats, Records
from cosim.agents.demand import PRICE, SELL_PRICE, Demand
from cosim.agents.observations import (
    BatteriesView,
    CommunityStorageView,
    GeneratorsView,
    InvertersView,
    ThermalView,
    VehiclesView,
)


@dataclass(slots=True, kw_only=True)
class SetPoints:
    """A policy's answer. It holds until the next call.

    Give each field one number for all devices of its kind, or one for each. A field left out returns
    those devices to what they do uncontrolled. A request beyond a limit is clipped and counted.
    """

    vehicles_kw: ArrayLike | None = None
    """Positive charges. Uncontrolled: flat out to the target."""
    batteries_kw: ArrayLike | None = None
    """Positive charges. Uncontrolled: at rest."""
    ces_output_kw: ArrayLike | None = None
    """Output, as a positive number. Uncontrolled: the scenario's `output_kw`."""
    ces_reserve_kwh: ArrayLike | None = None
    """The reserve threshold. Uncontrolled: the scenario's `reserve_kwh`."""
    wind_limit_kw: ArrayLike | None = None
    """The most that a turbine on a bus may feed in. Uncontrolled: no limit."""
    pv_limit_kw: ArrayLike | None = None
    """The most that a PV plant may feed in. Uncontrolled: no limit."""
    inverters_kvar: ArrayLike | None = None
    """Reactive power drawn, for each of `view.inverters`. Uncontrolled: none."""
    thermal_kw: ArrayLike | None = None
    """Output, as a positive number. Zero stops a unit. Uncontrolled: the scenario's `output_kw`."""
    agents: Mapping[str, Any] | None = None
    """For your own agents, by name. Uncontrolled: their `command` is not called."""


@dataclass(frozen=True)
class Site:
    """What stays the same throughout a run."""

    step_hours: float
    bus_names: tuple[str, ...]
    v_min_pu: float
    v_max_pu: float
    price_known_ahead: bool = False


@dataclass(frozen=True)
class Future:
    """The whole replication from its start, for a clairvoyant policy."""

    series: Mapping[str, Floats]
    """Each series, by step."""
    wind_kw: Floats
    """[steps, turbines]: the mean power available to each turbine on a bus."""
    ces_wind_kw: Floats
    """[steps, stores]: the mean wind that reaches each community storage."""
    visits: tuple[Records, ...]
    """For each vehicle, records of arrival_h, departure_h, declared_h, arrival_soc and target_soc."""
    outages: tuple[tuple[float, float], ...]
    """The start and end of each outage, in hours."""
    stored_energy_price: float
    """What the metric `cost` counts for each kWh left in store at the end."""


class Forecasts(Protocol):
    def __call__(self, column: int, step: int, steps: int, quantiles: ArrayLike | None) -> Floats:
        """One series from `step` on, [steps], or with quantiles [quantiles, steps]."""

    def several(self, columns: list[int], step: int, steps: int, quantiles: ArrayLike | None) -> Floats:
        """The same with a last axis over all series, of which only these columns are sure to be filled."""


@dataclass(frozen=True)
class Knowledge:
    """The policy's own copy of what it may know. The aggregator fills `history` as the steps pass."""

    site: Site
    history: Floats
    """[steps, series]."""
    earlier: Floats
    """The same for the days before the run. NaN where there is no data."""
    hours_to_window: Floats | None
    hour_of_day: Floats
    weekday: Floats
    demand: Demand
    network: Any
    """Its `grid` is the feeder as it stands, taps included."""
    forecast: Forecasts
    agent_buses: tuple[int, ...]
    future: Future | None


class View:
    """The present and the past at one call of a policy."""

    __slots__ = ("_agents", "_devices", "_known", "_moment", "_vm_pu")

    def __init__(
        self,
        known: Knowledge,
        moment: tuple[float, int, bool, int, float, float],
        devices: tuple[
            VehiclesView,
            BatteriesView,
            CommunityStorageView,
            GeneratorsView,
            GeneratorsView,
            InvertersView,
            ThermalView,
        ],
        agents: tuple[dict[str, Any], list[float]],
    ) -> None:
        self._known, self._moment, self._devices, self._agents = known, moment, devices, agents
        self._vm_pu: Floats | None = None

    @property
    def site(self) -> Site:
        """`step_hours`, `bus_names`, the voltage limits `v_min_pu` and `v_max_pu`, and `price_known_ahead`."""
        return self._known.site

    @property
    def time_h(self) -> float:
        """Hours since the start, warm-up included."""
        return self._moment[0]

    @property
    def step(self) -> int:
        """The number of the present step, from 0."""
        return self._moment[1]

    @property
    def hour_of_day(self) -> float:
        """Local time, 0 to 24."""
        into_step_h = self.time_h - self.step * self._known.site.step_hours
        return self._known.hour_of_day.item(self.step) + max(into_step_h, 0)

    @property
    def weekday(self) -> int:
        """Monday is 0."""
        return int(self._known.weekday[self.step])

    @property
    def connected(self) -> bool:
        """False during an outage."""
        return self._moment[2]

    @property
    def events(self) -> frozenset[str]:
        """Those events in the policy's `wake_on` that have just happened."""
        return frozenset(name for name, bit in EVENTS.items() if bit & self._moment[3])

    @property
    def call_hours_left(self) -> float:
        """How long the present call for reserve still lasts. Zero without one."""
        return max(self._moment[5] - self.time_h, 0.0)

    @property
    def hours_to_window(self) -> float:
        """From the start of this step to the next reserve window. Zero within one."""
        return inf if self._known.hours_to_window is None else self._known.hours_to_window.item(self.step)

    @property
    def price(self) -> float:
        """The price of buying 1 kWh in this step."""
        return self._known.history.item(self._moment[1], PRICE)

    @property
    def sell_price(self) -> float:
        """The price of selling 1 kWh in this step."""
        return self._known.history.item(self._moment[1], SELL_PRICE)

    @property
    def vehicles(self) -> VehiclesView:
        """The vehicles and their chargers."""
        return self._devices[0]

    @property
    def batteries(self) -> BatteriesView:
        """The stationary batteries."""
        return self._devices[1]

    @property
    def ces(self) -> CommunityStorageView:
        """The community storage."""
        return self._devices[2]

    @property
    def wind(self) -> GeneratorsView:
        """The turbines that feed a bus."""
        return self._devices[3]

    @property
    def pv(self) -> GeneratorsView:
        """The PV plants."""
        return self._devices[4]

    @property
    def inverters(self) -> InvertersView:
        """The batteries, community storage, turbines and PV, in that order, that have a `max_kvar`."""
        return self._devices[5]

    @property
    def thermal(self) -> ThermalView:
        """The thermal units."""
        return self._devices[6]

    @property
    def agents(self) -> Mapping[str, Any]:
        """What each of your own agents shows, by name."""
        return self._agents[0]

    @property
    def net_load_kw(self) -> float:
        """Loads and your own agents, less available wind and PV, thermal units and the network's own generators."""
        if not self.connected:
            return 0.0
        wind, pv, _, thermal = (devices._seen for devices in self._devices[3:])
        renewable_kw = sum(wind["available_kw"].tolist()) + sum(pv["available_kw"].tolist())
        return self._moment[4] + sum(self._agents[1]) + sum(thermal["power_kw"].tolist()) - renewable_kw

    @property
    def vm_pu(self) -> Floats:
        """The voltage at every bus now, solved when first read. Zero where there is no supply or no solution."""
        if self._vm_pu is None:
            self._vm_pu = self._solve() if self.connected else np.zeros(len(self.site.bus_names))
            self._vm_pu.setflags(write=False)
        return self._vm_pu

    @property
    def future(self) -> Future:
        """`series`, `wind_kw`, `ces_wind_kw`, `visits`, `outages` and `stored_energy_price`. Needs `clairvoyant`."""
        if self._known.future is None:
            raise PermissionError("only a policy with clairvoyant = True may read view.future")
        return self._known.future

    def past(self, series: str, hours: float) -> Floats:
        """A series over the last `hours`, by step, ending with the present one. Shorter early in a run."""
        end = self._moment[1] + 1
        return self._known.history[max(end - self._steps_in(hours), 0) : end, self._column(series)].copy()

    def forecast(self, series: str, hours: float, quantiles: ArrayLike | None = None) -> Floats:
        """A series over the next `hours`, by step, starting with the present one. With `quantiles`, a row for each."""
        return self._known.forecast(self._column(series), self.step, self._steps_in(hours), quantiles)

    def _steps_in(self, hours: float) -> int:
        return ceil(hours / self._known.site.step_hours - 1e-9)

    def _column(self, series: str) -> int:
        names = self._known.demand.series_names
        if series not in names:
            nearest = difflib.get_close_matches(series, names, n=1, cutoff=0)[0]
            raise KeyError(f"there is no series '{series}'. Did you mean '{nearest}'?")
        return names.index(series)

    def _values(self) -> Floats:
        """Every series in this step."""
        return self._known.history[self.step]

    def _uncontrolled_kw(self) -> Floats:
        """What users' agents and thermal units draw now, by bus."""
        buses = np.append(np.array(self._known.agent_buses, int), self.thermal.bus)
        return np.bincount(buses, np.append(self._agents[1], self.thermal.power_kw), len(self.site.bus_names)).astype(
            float
        )

    def _bus_kw(self) -> Floats:
        """What all devices draw now, by bus."""
        buses = np.concatenate([devices.bus for devices in self._devices[:5]])
        power_kw = np.concatenate([devices.power_kw for devices in self._devices[:5]])
        return np.bincount(buses, power_kw, len(self.site.bus_names)) + self._uncontrolled_kw()

    def _solve(self) -> Floats:
        known = self._known
        values = self._values()[None]
        p_kw, q_kvar = known.demand.on_top_of_network(values)
        p_kw += self._bus_kw()
        if len(self.inverters):
            drawn_kvar = np.bincount(self.inverters.bus, self.inverters.kvar, p_kw.shape[1]).astype(float)[None]
            q_kvar = drawn_kvar if q_kvar is None else q_kvar + drawn_kvar
        return np.fmax(known.network.grid.solve(p_kw, q_kvar, known.demand.load_scale(values)).vm_pu[0], 0.0)
