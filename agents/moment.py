"""The workings of a view: which moment it shows, and the copies that it has made of it."""

import difflib
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any, NoReturn, Self, cast

import numpy as np

from cosim.agents.knowledge import BeforeReplacement, Knowledge
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.compiling import of_fixed_types

_NO_AGENTS: tuple[Any, Any, Any] = MappingProxyType({}), (), None


class Moment:
    """Of one world. A batched view overrides the methods that give an array its shape."""

    __slots__ = (
        "__weakref__",
        "_agents",
        "_all_connected",
        "_call_ends_h",
        "_connected",
        "_events",
        "_grid",
        "_hour_of_day",
        "_known",
        "_now_h",
        "_rows",
        "_seen",
        "_step",
        "_vm_pu",
    )
    _is_batched = False

    def __init__(self, known: Knowledge, rows: Indices) -> None:
        worlds = known.worlds
        self._known = known
        self._rows = rows
        self._step = worlds.place.step
        self._grid = known.network.grid
        self._seen: dict[str, Any] = {}
        self._agents: tuple[Mapping[str, Any], Any, Any] | None = None
        self._vm_pu: Floats | None = None
        self._all_connected = worlds.all_connected
        self._note_moment(worlds)

    def __copy__(self) -> Self:
        """It never changes. A real copy would not be filled in when its moment passes."""
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("a whole view cannot be pickled. Save the parts that you need, such as view.vehicles")

    def _note_moment(self, worlds: Worlds) -> None:
        self._now_h: Any = worlds.now_h.item(0)
        self._connected: Any = worlds.connected.item(0)
        self._events: Any = worlds.shown_events.item(0)
        self._hour_of_day: Any = worlds.shown_hour_of_day.item(0)
        self._call_ends_h: Any = worlds.call_ends_h.item(0)

    def _in_this_step(self, by_step: np.ndarray) -> Any:
        """From [steps, worlds]."""
        return by_step.item(self._step, 0)

    def _shaped(self, by_world: np.ndarray) -> Any:
        """From an array whose first axis runs over the worlds of this view."""
        return by_world[0]

    def _by_world(self, shaped: np.ndarray) -> np.ndarray:
        """The reverse of `_shaped`."""
        return shaped[None]

    def _as_number(self, by_world: Any) -> Any:
        """From one number for each world, without an axis of its own."""
        return by_world

    def _add_total(self, total_kw: Any, sign: float, by_device: Floats) -> Any:
        return total_kw + sign * float(np.add.reduce(by_device))

    def _keep(self) -> None:
        """Make every copy now, as the view outlives its call."""
        for kind, group in self._known.groups.items():
            if group.names:
                self._devices(kind)
        self._agents_now()

    def _keep_with_series(self) -> None:
        """The same for a view that a new one is to replace, after which the series of its step may change."""
        self._keep()
        self._known = cast(Knowledge, BeforeReplacement(self._known, self._step))

    def _devices(self, kind: str) -> Any:
        devices = self._seen.get(kind)
        if devices is None:
            devices = self._seen[kind] = self._known.groups[kind].observe(self._rows, self._is_batched)
        return devices

    def _agents_now(self) -> tuple[Mapping[str, Any], Any, Any]:
        """What users' agents show, and the active and reactive power that each draws."""
        if self._agents is None:
            agents = self._known.agents
            self._agents = (agents.observe(), agents.power_kw(), agents.kvar()) if agents.names else _NO_AGENTS
        return self._agents

    def _column(self, series: str) -> int:
        names = self._known.demand.series_names
        if series not in names:
            nearest = difflib.get_close_matches(series, names, n=1, cutoff=0)[0]
            raise KeyError(f"there is no series '{series}'. Did you mean '{nearest}'?")
        return names.index(series)

    def _add_devices(self, p_kw: Floats, without: Collection[str] = ()) -> None:
        for kind, group in self._known.groups.items():
            if group.names and kind not in without:
                _add_by_bus(p_kw, group.bus, self._by_world(self._devices(kind).power_kw))
        if self._known.agents.names and "agents" not in without:
            np.add.at(p_kw[0], self._known.agents.bus, self._agents_now()[1])

    def _grid_of_rows(self) -> Any:
        """The feeder with the taps of this view's worlds."""
        return self._grid.of_worlds(self._rows)

    def _feeder_now(self) -> Any:
        """The same with the inverters asked for what their devices draw now."""
        return self._known.network.asking(self._grid_of_rows(), self._devices)

    def _present(self) -> Any:
        """The snapshots, shaped as this view shapes arrays."""
        return tuple(None if part is None else self._shaped(part) for part in self._snapshots())

    def _snapshots(self) -> tuple[Floats, Floats | None, Floats]:
        """The arguments of `grid.solve` for this moment, a row for each world."""
        known = self._known
        values = known.series[self._step].take(self._rows, axis=0)
        p_kw, q_kvar = known.demand.on_top_of_network(values)
        self._add_devices(p_kw)
        for kind, group in known.groups.items():
            if group.names and group.meter_kvarh is not None:
                q_kvar = np.zeros_like(p_kw) if q_kvar is None else q_kvar
                _add_by_bus(q_kvar, group.bus, self._by_world(self._devices(kind).kvar))
        if known.agents.names and self._agents_now()[2] is not None:
            q_kvar = np.zeros_like(p_kw) if q_kvar is None else q_kvar
            np.add.at(q_kvar[0], known.agents.bus, self._agents_now()[2])
        return p_kw, q_kvar, known.demand.load_scale(values)


@of_fixed_types
def _add_by_bus(by_bus: Floats, bus: Indices, by_device: Floats) -> None:
    """Worlds come innermost, as neighbouring devices often share a bus and would wait for each other's sums."""
    for device in range(len(bus)):
        own_bus = np.uint64(bus[device])  # unsigned, which spares the check for a negative index
        for world in range(len(by_device)):
            by_bus[world, own_bus] += by_device[world, device]
