"""What a policy is shown: copies, made only of what it reads."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import ceil, inf
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.clock import EVENTS
from cosim.agents.controlled import ControlledGroup
from cosim.agents.custom import CustomAgents
from cosim.agents.demand import PRICE, SELL_PRICE, Demand
from cosim.agents.kinds import CONTROLLED
from cosim.agents.observations import Devices
from cosim.agents.set_points import SetPoints
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Flags, Floats, Indices, Records
from cosim.foundation.compiling import lean

__all__ = ["BatchView", "Future", "Knowledge", "SetPoints", "Site", "View"]
_NO_AGENTS: tuple[Any, Any, Any] = MappingProxyType({}), (), None


@dataclass(frozen=True)
class Site:
    """What stays the same throughout a run."""

    step_hours: float
    bus_names: tuple[str, ...]
    v_min_pu: float
    v_max_pu: float
    price_known_ahead: bool = False
    worlds: int = 1
    """How many the batch has. A batched policy may be called for fewer at a time."""

    def steps_in(self, hours: float) -> int:
        """How many steps it takes to cover `hours`."""
        return ceil(hours / self.step_hours - 1e-9)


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


class View:
    """The present and the past at one call of a policy."""

    __slots__ = (
        "__weakref__",
        "_agents",
        "_call_ends_h",
        "_connected",
        "_events",
        "_known",
        "_now_h",
        "_rows",
        "_seen",
        "_step",
        "_vm_pu",
    )

    def __init__(self, known: Knowledge, rows: Indices) -> None:
        worlds = known.worlds
        self._known = known
        self._rows = rows
        self._step = worlds.step
        self._seen: dict[str, Any] = {}
        self._agents: tuple[Mapping[str, Any], Any, Any] | None = None
        self._vm_pu: Floats | None = None
        self._note_moment(worlds)

    def _note_moment(self, worlds: Worlds) -> None:
        self._now_h: Any = worlds.now_h.item(0)
        self._connected: Any = worlds.connected.item(0)
        self._events: Any = worlds.events.item(0)
        self._call_ends_h: Any = worlds.call_ends_h.item(0)

    def _in_this_step(self, by_step: np.ndarray) -> Any:
        """From [steps, worlds]."""
        return by_step.item(self._step, 0)

    def _shaped(self, by_world: np.ndarray) -> Any:
        """From an array whose first axis runs over the worlds of this view."""
        return by_world[0]

    def _keep(self) -> None:
        """Make every copy now, as the view outlives its call."""
        for kind in self._known.groups:
            self._devices(kind)
        self._agents_now()

    def _devices(self, kind: str) -> Any:
        devices = self._seen.get(kind)
        if devices is None:
            group = self._known.groups[kind]
            devices = self._seen[kind] = group.view_type(group.names, self._shaped(group.observe(self._rows)))
        return devices

    def _agents_now(self) -> tuple[Mapping[str, Any], Any, Any]:
        """What users' agents show, and the active and reactive power that each draws."""
        if self._agents is None:
            agents = self._known.agents
            self._agents = (agents.observe(), agents.power_kw(), agents.kvar()) if agents.names else _NO_AGENTS
        return self._agents

    if TYPE_CHECKING:

        def __getattr__(self, kind: str) -> Any:
            """Each kind of device is a property, added below."""

    @property
    def site(self) -> Site:
        """`step_hours`, `bus_names`, the voltage limits `v_min_pu` and `v_max_pu`, `price_known_ahead` and `worlds`."""
        return self._known.site

    @property
    def time_h(self) -> Any:
        """Hours since the start, warm-up included."""
        return self._now_h

    @property
    def step(self) -> int:
        """The number of the present step, from 0."""
        return self._step

    @property
    def hour_of_day(self) -> Any:
        """Local time, 0 to 24."""
        into_step_h = self._now_h - self._step * self._known.site.step_hours
        return self._in_this_step(self._known.hour_of_day) + into_step_h * (into_step_h > 0)

    @property
    def weekday(self) -> Any:
        """Monday is 0."""
        return self._in_this_step(self._known.weekday)

    @property
    def connected(self) -> Any:
        """False during an outage."""
        return self._connected

    @property
    def events(self) -> Any:
        """Those events in the policy's `wake_on` that have just happened."""
        return frozenset(name for name, bit in EVENTS.items() if bit & self._events)

    @property
    def call_hours_left(self) -> Any:
        """How long the present call for reserve still lasts. Zero without one."""
        return (self._call_ends_h - self._now_h) * (self._call_ends_h > self._now_h) + 0.0

    @property
    def hours_to_window(self) -> Any:
        """From the start of this step to the next reserve window. Zero within one."""
        hours = self._known.hours_to_window
        return self._now_h + inf if hours is None else self._in_this_step(hours)

    @property
    def price(self) -> Any:
        """The price of buying 1 kWh in this step."""
        return self._in_this_step(self._known.series[:, :, PRICE])

    @property
    def sell_price(self) -> Any:
        """The price of selling 1 kWh in this step."""
        return self._in_this_step(self._known.series[:, :, SELL_PRICE])

    @property
    def agents(self) -> Mapping[str, Any]:
        """What each of your own agents shows, by name."""
        return self._agents_now()[0]

    @property
    def net_load_kw(self) -> Any:
        """Loads and your own agents, less available wind and PV, thermal units and the network's own generators."""
        total_kw = self._in_this_step(self._known.own_load_kw) + sum(self._agents_now()[1])
        for kind, group in self._known.groups.items():
            if group.net_load and group.names:
                column, sign = group.net_load
                total_kw = total_kw + sign * self._sum(getattr(self._devices(kind), column))
        return total_kw * self._connected + 0.0

    def _sum(self, by_device: Floats) -> Any:
        return float(np.add.reduce(by_device))

    @property
    def vm_pu(self) -> Floats:
        """The voltage at every bus now, solved when first read. Zero where there is no supply or no solution."""
        if self._vm_pu is None:
            vm_pu = np.fmax(self._known.network.grid.solve(*self._snapshots()).vm_pu, 0.0)
            vm_pu *= self._connected
            vm_pu.setflags(write=False)
            self._vm_pu = self._shaped(vm_pu)
        return self._vm_pu

    @property
    def future(self) -> Future:
        """`series`, `wind_kw`, `ces_wind_kw`, `visits`, `outages` and `stored_energy_price`. Needs `clairvoyant`."""
        if self._known.future is None:
            raise PermissionError("only a policy with clairvoyant = True may read view.future")
        return self._known.future

    @property
    def earlier_series(self) -> Floats:
        """[steps, series] for the `forecast.history_days` before the run. NaN where there is no data."""
        return self._shaped(np.array([self._known.forecasts(row, self._step).earlier for row in self._rows.tolist()]))

    def past(self, series: str, hours: float) -> Floats:
        """A series over the last `hours`, by step, ending with the present one. Shorter early in a run."""
        end = self._step + 1
        values = self._known.series[max(end - self.site.steps_in(hours), 0) : end, :, self._column(series)]
        return self._shaped(values.T.take(self._rows, axis=0))

    def forecast(self, series: str, hours: float, quantiles: ArrayLike | None = None) -> Floats:
        """A series over the next `hours`, by step, starting with the present one. With `quantiles`, a row for each."""
        column = self._column(series)
        steps = self.site.steps_in(hours)
        forecasts = (self._known.forecasts(world, self._step) for world in self._rows.tolist())
        return self._shaped(np.array([forecast(column, self._step, steps, quantiles) for forecast in forecasts]))

    def as_batch(self) -> "BatchView":
        """The same moment as a batched policy sees it, so that one policy can ask another."""
        batch = BatchView.__new__(BatchView)
        batch._known = self._known
        batch._rows = self._rows
        batch._step = self._step
        batch._agents = self._agents_now()
        batch._vm_pu = None if self._vm_pu is None else self._vm_pu[None]
        batch._seen = {kind: self._devices(kind)._as_batch() for kind in self._known.groups}
        for name in ("_now_h", "_connected", "_events", "_call_ends_h"):
            setattr(batch, name, np.array([[getattr(self, name)]]))
        return batch

    def _column(self, series: str) -> int:
        names = self._known.demand.series_names
        if series not in names:
            nearest = difflib.get_close_matches(series, names, n=1, cutoff=0)[0]
            raise KeyError(f"there is no series '{series}'. Did you mean '{nearest}'?")
        return names.index(series)

    def _forecasts(self) -> Forecasts:
        """Of the view's first world."""
        return self._known.forecasts(self._rows.item(0), self._step)

    def _values(self) -> Floats:
        """Every series in this step."""
        return self._shaped(self._known.series[self._step].take(self._rows, axis=0))

    def _uncontrolled_kw(self) -> Floats:
        """What the devices that no optimiser plans draw now, by bus."""
        drawn_kw = np.zeros((len(self._rows), len(self.site.bus_names)))
        self._add_devices(drawn_kw, with_dispatched=False)
        return self._shaped(drawn_kw)

    def _bus_kw(self) -> Floats:
        """What all devices draw now, by bus."""
        drawn_kw = np.zeros((len(self._rows), len(self.site.bus_names)))
        self._add_devices(drawn_kw, with_dispatched=True)
        return self._shaped(drawn_kw)

    def _add_devices(self, p_kw: Floats, with_dispatched: bool) -> None:
        for kind, group in self._known.groups.items():
            if group.names and (with_dispatched or not group.is_dispatched):
                _add_by_bus(p_kw, group.bus, np.atleast_2d(self._devices(kind).power_kw))
        if self._known.agents.names:
            np.add.at(p_kw[0], self._known.agents.bus, self._agents_now()[1])

    def _snapshots(self) -> tuple[Floats, Floats | None, Floats]:
        """The arguments of `grid.solve` for this moment, a row for each world."""
        known = self._known
        values = known.series[self._step].take(self._rows, axis=0)
        p_kw, q_kvar = known.demand.on_top_of_network(values)
        self._add_devices(p_kw, with_dispatched=True)
        for kind, group in known.groups.items():
            if group.names and group.meter_kvarh is not None:
                q_kvar = np.zeros_like(p_kw) if q_kvar is None else q_kvar
                _add_by_bus(q_kvar, group.bus, np.atleast_2d(self._devices(kind).kvar))
        if known.agents.names and self._agents_now()[2] is not None:
            q_kvar = np.zeros_like(p_kw) if q_kvar is None else q_kvar
            np.add.at(q_kvar[0], known.agents.bus, self._agents_now()[2])
        return p_kw, q_kvar, known.demand.load_scale(values)


class BatchView(View):
    """The view of a policy with `batched = True`. Arrays are [worlds, devices], and a world's number is [worlds, 1]."""

    __slots__ = ()

    def _note_moment(self, worlds: Worlds) -> None:
        column = self._rows[:, None]
        self._now_h = worlds.now_h.take(column)
        self._connected = worlds.connected.take(column)
        self._events = worlds.events.take(column)
        self._call_ends_h = worlds.call_ends_h.take(column)

    def _in_this_step(self, by_step: np.ndarray) -> Any:
        return by_step[self._step].take(self._rows[:, None])

    def _shaped(self, by_world: np.ndarray) -> Any:
        return by_world

    def _sum(self, by_device: Floats) -> Any:
        return np.add.reduce(by_device, axis=1, keepdims=True)

    @property
    def worlds(self) -> Indices:
        """Which of the `site.worlds` are shown: all at the start of a step, and at an event those that have it."""
        return self._rows.copy()

    @property
    def events(self) -> Any:
        """`view.events["arrival"]` says in which worlds that has just happened, if it is in the policy's `wake_on`."""
        return _EventsByWorld(self._events)

    def as_batch(self) -> "BatchView":
        """The view itself."""
        return self


class _EventsByWorld:
    def __init__(self, bits: Indices) -> None:
        self._bits = bits

    def __getitem__(self, name: str) -> Flags:
        return self._bits & EVENTS[name] != 0

    def __contains__(self, name: object) -> bool:
        raise TypeError(f'each world has its own events. Write view.events["{name}"], which is [worlds, 1]')

    def __bool__(self) -> bool:
        return "arrival" in self


def _devices_property(kind: type[ControlledGroup]) -> property:
    name = kind.kind

    def devices(view: View) -> Devices:
        return view._devices(name)

    return property(devices, doc=kind.view_meaning)


for _kind in CONTROLLED:
    setattr(View, _kind.kind, _devices_property(_kind))


@lean
def _add_by_bus(by_bus: Floats, bus: Indices, by_device: Floats) -> None:
    for world in range(len(by_device)):
        for device in range(len(bus)):
            by_bus[world, bus[device]] += by_device[world, device]
