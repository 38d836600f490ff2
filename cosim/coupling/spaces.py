"""Views as observations, and actions as set-points. Both are flat, and of a size near 1.

Those of a batch have a first axis over its worlds.
"""

from collections.abc import Callable, Collection, Sequence
from math import copysign, inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.agents.actions import Action
from cosim.agents.controlled import ControlledGroup
from cosim.agents.kinds import CONTROLLED
from cosim.agents.view import BatchView, SetPoints, View
from cosim.agents.world import Device
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Flags, Floats
from cosim.foundation.compiling import lean
from cosim.optimisation.briefing import Briefing
from cosim.policies.base import Policy

LARGEST_OBSERVATION = 100.0
_VOLTAGE_SCALE = 20.0
"""Makes 1 of a deviation of 0.05 p.u."""


def _kinds_starting_with(*names: str) -> list[type[ControlledGroup]]:
    by_name = {kind.kind: kind for kind in CONTROLLED}
    first = [by_name.pop(name) for name in names]
    return [*first, *by_name.values()]


# Trained policies depend on these orders. Any other kind follows, in the order of KINDS.
_ACTION_ORDER = _kinds_starting_with("vehicles", "batteries", "ces", "wind", "pv", "thermal", "inverters")
_OBSERVATION_ORDER = _kinds_starting_with("batteries", "ces", "vehicles", "thermal", "wind", "pv")


class _Control:
    """One kind's part of the action. A device that goes both ways rests at 0. One that goes one way is off at -1."""

    def __init__(self, field: str, action: Action, devices: Sequence[Device[Any]], start: int) -> None:
        self.field = field
        self.entries = slice(start, start + len(devices))
        self._action = action
        limits = np.array([action.limits(device.spec) for device in devices], dtype=float)
        self.low = limits[:, 0]
        self.high = limits[:, 1]
        self.is_a_cap = np.full(len(devices), action.is_a_cap)

    def shares(self, set_point: Any, commanded: Flags) -> Floats:
        """`commanded` is [worlds, 1]."""
        if set_point is None:
            set_point = self._uncontrolled()
        elif not commanded.all():
            set_point = np.where(commanded, set_point, self._uncontrolled())
        values = np.clip(np.broadcast_to(set_point, (len(commanded), len(self.low))), self.low, self.high)
        scale = np.maximum(np.where(values < 0, -self.low, self.high), 1e-300)
        return np.where(self.low < 0, values / scale, 2 * values / scale - 1)

    def _uncontrolled(self) -> Floats | float:
        if self._action.uncontrolled is None:
            raise ValueError(
                f"{self.field} is left out, which no action can say. Give it, or step with the set-points."
            )
        return self.high if self._action.uncontrolled == "highest" else 0.0


def _controls(site: Briefing, names: Collection[str] | None) -> list[_Control]:
    known = [kind.kind for kind in _ACTION_ORDER if kind.action]
    unknown = [name for name in names or () if name not in known]
    if unknown:
        raise InputError(f"controls: there is no kind '{unknown[0]}'. {suggestion(unknown[0], known)}")
    controls = []
    start = 0
    for kind in _ACTION_ORDER:
        devices = getattr(site.placement, kind.kind)
        if kind.action and devices and (names is None or kind.kind in names):
            controls.append(_Control(kind.commands[0].name, kind.action, devices, start))
            start += len(devices)
    if not controls:
        raise InputError("controls: the scenario has no such device to command. Add one, or name another kind.")
    return controls


class Coding:
    """The spaces of one site."""

    def __init__(self, site: Briefing, controls: Collection[str] | None, usual_price: float) -> None:
        self._controls = _controls(site, controls)
        self.actions = self._controls[-1].entries.stop
        self._low = np.concatenate([control.low for control in self._controls])
        self._high = np.concatenate([control.high for control in self._controls])
        self._is_a_cap = np.concatenate([control.is_a_cap for control in self._controls])
        self._observed = [kind for kind in _OBSERVATION_ORDER if getattr(site.placement, kind.kind)]
        self._load_kw = float(site.demand.served_kw(np.ones(len(site.demand.series_names)))) or 1.0
        self._usual_price = usual_price or 1.0
        self._has_feeder = len(site.grid.bus_names) > 1

    def observation(self, view: View) -> NDArray[np.float32]:
        angle = 2 * np.pi * view.hour_of_day / 24
        parts = [
            np.sin(angle),
            np.cos(angle),
            view.weekday / 6,
            view.connected,
            view.price / self._usual_price,
            view.sell_price / self._usual_price,
            view.net_load_kw / self._load_kw,
        ]
        if self._has_feeder:
            parts += _voltage_features(view.vm_pu)
        if not isinstance(view, BatchView):
            parts = [np.array(parts)]
        for kind in self._observed:
            parts += kind.features(getattr(view, kind.kind))
        observation = np.concatenate(parts, axis=-1, dtype=np.float32)
        _limit(observation.reshape(-1))
        return observation

    def shares(self, action: Any, worlds: int | None) -> Floats:
        """A copy of the action as [worlds, entries]. With `worlds` it must have that shape, and otherwise be flat."""
        shares = np.array(action, dtype=float, order="C")
        shape = (self.actions,) if worlds is None else (worlds, self.actions)
        if shares.shape != shape:
            rows = "" if worlds is None else f"{worlds} rows of "
            raise ValueError(f"The action has shape {shares.shape}. Give {rows}{self.actions} numbers from -1 to 1.")
        return shares.reshape(-1, self.actions)

    def set_points(self, action: Any, worlds: int | None = None) -> SetPoints | None:
        if action is None or isinstance(action, SetPoints):
            return action
        values = self.shares(action, worlds)
        _scale(values, self._low, self._high, self._is_a_cap)
        return SetPoints(**{control.field: values[:, control.entries] for control in self._controls})

    def action(self, set_points: SetPoints | None, worlds: int) -> Floats:
        """[worlds, entries]."""
        set_points = set_points or SetPoints()
        commanded = np.ones((worlds, 1), dtype=bool)
        if set_points.where is not None:
            commanded[:] = set_points.where
        return np.hstack([control.shares(getattr(set_points, control.field), commanded) for control in self._controls])


class LearntPolicy(Policy):
    """A function from observations to actions, as a policy."""

    def __init__(self, coding: Coding, act: Callable[[Any], Any], wake_on: Collection[str], batched: bool) -> None:
        self._coding = coding
        self._act = act
        self.wake_on = wake_on
        self.batched = batched  # type: ignore[misc]

    def decide(self, view: View) -> SetPoints | None:
        observation = self._coding.observation(view)
        worlds = len(observation) if self.batched else None
        return self._coding.set_points(self._act(observation), worlds)


def _voltage_features(vm_pu: Floats) -> list[Any]:
    """The lowest and the highest voltage, each shaped as the view's other numbers of a world."""
    by_world = vm_pu.reshape(-1, vm_pu.shape[-1])
    extremes = np.empty((2, len(by_world), 1))
    _scale_extremes(by_world, extremes)
    return list(extremes if vm_pu.ndim == 2 else extremes.ravel())


@lean
def _scale_extremes(vm_pu: Floats, extremes: Floats) -> None:
    for world in range(len(vm_pu)):
        lowest_pu = highest_pu = 1.0
        for bus in range(vm_pu.shape[1]):
            if vm_pu[world, bus] > 0:
                lowest_pu = min(lowest_pu, vm_pu[world, bus])
                highest_pu = max(highest_pu, vm_pu[world, bus])
        extremes[0, world, 0] = _VOLTAGE_SCALE * (lowest_pu - 1)
        extremes[1, world, 0] = _VOLTAGE_SCALE * (highest_pu - 1)


@lean
def _limit(values: NDArray[np.float32]) -> None:
    for entry in range(len(values)):
        if abs(values[entry]) > LARGEST_OBSERVATION:
            values[entry] = copysign(LARGEST_OBSERVATION, values[entry])


@lean
def _scale(values: Floats, low: Floats, high: Floats, is_a_cap: Flags) -> None:
    """Turn actions into set-points. NaN passes through, so that the device's own check names it."""
    for world in range(len(values)):
        own = values[world]
        for entry in range(len(own)):
            share = copysign(1.0, own[entry]) if abs(own[entry]) > 1 else own[entry]
            both_ways = share * (-low[entry] if share < 0 else high[entry])
            one_way = (share + 1) / 2 * high[entry]
            value = both_ways if low[entry] < 0 else one_way
            own[entry] = inf if is_a_cap[entry] and share == 1 else value
