"""What a policy is shown: copies, made only of what it reads."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf, nan
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.clock import EVENTS
from cosim.agents.controlled import ControlledGroup
from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.kinds import CONTROLLED
from cosim.agents.knowledge import Future, Knowledge
from cosim.agents.moment import Moment
from cosim.agents.observations import Devices
from cosim.agents.set_points import SetPoints
from cosim.agents.world import State, Worlds
from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.foundation.compiling import of_fixed_types

if TYPE_CHECKING:
    from cosim.networks.sensitivity import Sensitivity
    from cosim.optimisation.feeder_model import FeederModel, TrialFlow
    from cosim.optimisation.site import Site

__all__ = ["BatchView", "Future", "Knowledge", "SetPoints", "View"]


class View(Moment):
    """What a policy may know of the present and the past, at one call of its `decide`."""

    __slots__ = ()

    if TYPE_CHECKING:

        def __getattr__(self, kind: str) -> Any:
            """Each kind of device is a property, added below."""

    @property
    def site(self) -> Site:
        """The same [site](site.md#site) that `before_run` is given."""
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
        return self._hour_of_day

    @property
    def weekday(self) -> Any:
        """The day of the week. Monday is 0."""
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
        hours = self._call_ends_h - self._now_h
        return hours * (hours > 0) + 0.0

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
        """All demand apart from vehicles and stores, less available wind and PV, and all other generators."""
        known = self._known
        total_kw = self._in_this_step(known.own_load_kw)
        if known.agents.names:
            total_kw = total_kw + sum(self._agents_now()[1])
        for kind, group in known.groups.items():
            if group.net_load and group.names:
                column, sign = group.net_load
                total_kw = self._add_total(total_kw, sign, getattr(self._devices(kind), column))
        return total_kw if self._all_connected else total_kw * self._connected + 0.0

    @property
    def vm_pu(self) -> Floats:
        """The voltage at every bus now, solved when first read. Zero where there is no supply or no solution."""
        if self._vm_pu is None:
            vm_pu = np.fmax(self._feeder_now().voltages_pu(*self._snapshots()), 0.0, order="C")
            if not self._all_connected:
                vm_pu *= self._connected
            vm_pu.setflags(write=False)
            self._vm_pu = self._shaped(vm_pu)
        return self._vm_pu

    @property
    def loading_percent(self) -> Floats:
        """The loading of each of `feeder.branch_names` now. Zero without supply, and endless without a solution."""
        flow = self.trial_flow()
        return np.where(flow.converged, np.nan_to_num(flow.loading_percent), inf)

    @property
    def feeder(self) -> FeederModel:
        """[The feeder](site.md#the-feeder), with its taps as they are now."""
        return self.site.feeder._on(self._grid_of_rows(), self._is_batched)

    def trial_flow(self, p_kw: ArrayLike = 0.0, q_kvar: ArrayLike = 0.0) -> "TrialFlow":
        """The power flow now, if each bus drew this much more. Further axes in front hold several trials.

        Returns:
            A [`TrialFlow`](site.md#trialflow).

        Raises:
            ValueError: If the last axis of an argument does not run over the buses.
        """
        flow = self.site.feeder._on(self._feeder_now())._flow(self._present(), p_kw, q_kvar)
        connected = self._connected
        return replace(
            flow,
            vm_pu=np.where(connected, flow.vm_pu, nan),
            loading_percent=np.where(connected, flow.loading_percent, nan),
            losses_kw=np.where(connected, self._as_number(flow.losses_kw), 0.0)[()],
            import_kw=np.where(connected, self._as_number(flow.import_kw), 0.0)[()],
            converged=np.where(connected, self._as_number(flow.converged), True)[()],
        )

    def sensitivity(self, kw_buses: ArrayLike = (), kvar_buses: ArrayLike = ()) -> "Sensitivity":
        """How the present flow moves with one more kW at each of `kw_buses`, then one kvar at each of `kvar_buses`.

        Returns:
            A [`Sensitivity`](site.md#sensitivity).

        Raises:
            ValueError: If an argument is not one list of positions in `site.bus_names`.
        """
        slopes = self.site.feeder._on(self._feeder_now())._sensitivity(self._present(), 0.0, 0.0, kw_buses, kvar_buses)
        connected = np.asarray(self._connected)
        return replace(
            slopes,
            vm_pu=slopes.vm_pu * connected[..., None],
            loading_percent=slopes.loading_percent * connected[..., None],
            losses_kw=slopes.losses_kw * connected,
            import_kw=slopes.import_kw * connected,
            converged=self._as_number(slopes.converged) | ~connected,
        )

    def by_bus(self, bus: ArrayLike, values: ArrayLike) -> Floats:
        """Add up a number for each device into one for each bus, as in `view.by_bus(cars.bus, cars.power_kw)`."""
        positions, numbers, _ = np.broadcast_arrays(bus, values, np.zeros(np.shape(self._connected)))
        summed = np.zeros((*numbers.shape[:-1], len(self.site.bus_names)))
        np.add.at(summed, (*np.indices(numbers.shape, sparse=True)[:-1], positions), numbers)
        return summed

    def devices_kw(self, without: Collection[str] = ()) -> Floats:
        """What all devices and your own agents draw now, by bus. `without` names kinds to leave out, such as `pv`.

        Raises:
            ValueError: If `without` is not a list of kinds of device.
        """
        kinds = [*self._known.groups, "agents"]
        if isinstance(without, str) or not set(without) <= set(kinds):
            raise ValueError(f"without is {without!r}. Give a list of some of {kinds}.")
        drawn_kw = np.zeros((len(self._rows), len(self.site.bus_names)))
        self._add_devices(drawn_kw, without)
        return self._shaped(drawn_kw)

    @property
    def future(self) -> Future:
        """The true `series`, `wind_kw`, `ces_wind_kw`, `visits`, `outages` and `stored_energy_price` of the run.

        Raises:
            PermissionError: Unless the policy has `clairvoyant = True`.
        """
        if self._known.future is None:
            raise PermissionError("only a policy with clairvoyant = True may read view.future")
        return self._known.future

    @property
    def series(self) -> Floats:
        """Each of `site.series_names` in this step."""
        return self._shaped(self._known.series[self._step].take(self._rows, axis=0))

    @property
    def earlier_series(self) -> Floats:
        """[steps, series] for the `forecast.history_days` before the run. NaN where there is no data."""
        return self._shaped(np.array([self._known.forecasts(row, self._step).earlier for row in self._rows.tolist()]))

    def past(self, series: str, hours: float) -> Floats:
        """A series over the last `hours`, by step, ending with the present one. Shorter early in a run.

        Raises:
            KeyError: If the scenario has no such series.
        """
        end = self._step + 1
        values = self._known.series[max(end - self.site.steps_in(hours), 0) : end, :, self._column(series)]
        return self._shaped(values.T.take(self._rows, axis=0))

    def forecast(self, series: str, hours: float, quantiles: ArrayLike | None = None) -> Floats:
        """A series over the next `hours`, by step, starting with the present one. With `quantiles`, a row for each.

        Raises:
            KeyError: If the scenario has no such series.
        """
        column = self._column(series)
        steps = self.site.steps_in(hours)
        forecasts = (self._known.forecasts(world, self._step) for world in self._rows.tolist())
        return self._shaped(np.array([forecast(column, self._step, steps, quantiles) for forecast in forecasts]))

    def forecast_series(self, hours: float, quantiles: ArrayLike | None = None) -> Floats:
        """As `forecast`, with a last axis over all series. Those that drive no price, load or generator may be zero."""
        columns = self._known.columns_in_use()
        steps = self.site.steps_in(hours)
        forecasts = (self._known.forecasts(world, self._step) for world in self._rows.tolist())
        return self._shaped(np.array([one.several(columns, self._step, steps, quantiles) for one in forecasts]))

    def hours_of_day(self, hours: float) -> Floats:
        """The local time at which each step of a forecast starts. It follows clock changes within the run."""
        steps = self.site.steps_in(hours)
        in_run = self._known.hour_of_day[self._step :][:steps].T.take(self._rows, axis=0)
        beyond = in_run[:, -1:] + self.site.step_hours * np.arange(1, steps - in_run.shape[1] + 1)
        return self._shaped(np.hstack([in_run, beyond.round(9) % 24]))

    def as_batch(self) -> BatchView:
        """The same moment as a batched policy sees it, so that one policy can ask another."""
        batch = BatchView.__new__(BatchView)
        batch._known = self._known
        batch._rows = self._rows
        batch._step = self._step
        batch._grid = self._grid
        batch._agents = self._agents_now()
        batch._vm_pu = None if self._vm_pu is None else self._vm_pu[None]
        batch._seen = {kind: self._devices(kind)._as_batch() for kind in self._known.groups}
        batch._starts_step = False
        batch._all_connected = self._all_connected
        numbers = self._now_h, self._connected, self._call_ends_h, self._events, self._hour_of_day
        batch._state = State(*(np.array([[number]]) for number in numbers))
        return batch


class BatchView(View):
    """The view of a policy with `batched = True`. Arrays are [worlds, devices], and a world's number is [worlds, 1]."""

    __slots__ = ("_starts_step", "_state")
    _is_batched = True

    def _note_moment(self, worlds: Worlds) -> None:
        self._state = worlds.state
        self._starts_step = self._rows is worlds.everyone

    def _keep(self) -> None:
        super()._keep()
        self._rows = self._rows.copy()
        self._state = State._make(column.copy() for column in self._state)

    @property
    def _now_h(self) -> Any:
        return self._state.now_h.take(self._rows, 0)

    @property
    def _connected(self) -> Any:
        return self._state.connected.take(self._rows, 0)

    def _in_this_step(self, by_step: np.ndarray) -> Any:
        if self._starts_step:
            return by_step[self._step, :, None].copy()
        return by_step[self._step, :, None].take(self._rows, 0)

    def _shaped(self, by_world: np.ndarray) -> Any:
        return by_world

    def _by_world(self, shaped: np.ndarray) -> np.ndarray:
        return shaped

    def _as_number(self, by_world: Any) -> Any:
        return by_world[..., None]

    def _add_total(self, total_kw: Any, sign: float, by_device: Floats) -> Any:
        _add_totals(total_kw, sign, by_device)
        return total_kw

    @property
    def hour_of_day(self) -> Any:
        """Local time, 0 to 24."""
        return self._state.shown_hour_of_day.take(self._rows, 0)

    @property
    def call_hours_left(self) -> Any:
        """How long the present call for reserve still lasts. Zero without one."""
        state = self._state
        return np.maximum(state.call_ends_h - state.now_h, 0.0).take(self._rows, 0)

    @property
    def worlds(self) -> Indices:
        """Which of the `site.worlds` are shown: all at the start of a step, and at an event those that have it."""
        return self._rows.copy()

    @property
    def events(self) -> Any:
        """`view.events["arrival"]` says in which worlds that has just happened, if it is in the policy's `wake_on`."""
        return _EventsByWorld(self._state.shown_events.take(self._rows, 0))

    def as_batch(self) -> BatchView:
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


@of_fixed_types
def _add_totals(total_kw: Floats, sign: float, by_device: Floats) -> None:
    for world in range(len(by_device)):
        own_kw = 0.0
        for device in range(by_device.shape[1]):
            own_kw += by_device[world, device]
        total_kw[world, 0] += sign * own_kw


def _devices_property(kind: type[ControlledGroup]) -> property:
    name = kind.kind

    def devices(view: View) -> Devices:
        return view._devices(name)

    return property(devices, doc=kind.view_meaning)


for _kind in CONTROLLED:
    setattr(View, _kind.kind, _devices_property(_kind))
