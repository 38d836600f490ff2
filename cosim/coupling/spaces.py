"""Views as observations, and actions as set-points. Both are flat, and of a size near 1.

Those of a batch have a first axis over its worlds.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.agents.actions import Action
from cosim.agents.controlled import ControlledGroup
from cosim.agents.kinds import CONTROLLED
from cosim.agents.view import SetPoints, View
from cosim.agents.world import Device
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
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
        self._low = limits[:, 0]
        self._high = limits[:, 1]
        self._goes_both_ways = self._low < 0

    def set_point(self, shares: Floats) -> Floats:
        both_ways = shares * np.where(shares < 0, -self._low, self._high)
        one_way = (shares + 1) / 2 * self._high
        values = np.where(self._goes_both_ways, both_ways, one_way)
        if self._action.is_a_cap:
            values[shares == 1] = np.inf
        return values

    def shares(self, set_point: Any) -> Floats:
        values = np.clip(self._uncontrolled() if set_point is None else set_point, self._low, self._high)
        scale = np.maximum(np.where(values < 0, -self._low, self._high), 1e-300)
        return np.where(self._goes_both_ways, values / scale, 2 * values / scale - 1)

    def _uncontrolled(self) -> Floats | float:
        if self._action.uncontrolled is None:
            raise ValueError(
                f"{self.field} is left out, which no action can say. Give it, or step with the set-points."
            )
        return self._high if self._action.uncontrolled == "highest" else 0.0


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
            vm_pu = view.vm_pu
            lowest_pu = vm_pu.min(axis=-1, keepdims=True, initial=1, where=vm_pu > 0)
            highest_pu = vm_pu.max(axis=-1, keepdims=True, initial=1)
            parts += [_VOLTAGE_SCALE * (lowest_pu - 1), _VOLTAGE_SCALE * (highest_pu - 1)]
        for kind in self._observed:
            parts += kind.features(getattr(view, kind.kind))
        return np.hstack(parts).clip(-LARGEST_OBSERVATION, LARGEST_OBSERVATION).astype(np.float32)

    def set_points(self, action: Any, worlds: int | None = None) -> SetPoints | None:
        """With `worlds`, the action has a row for each."""
        if action is None or isinstance(action, SetPoints):
            return action
        shares = np.asarray(action, dtype=float).clip(-1, 1)
        shape = (self.actions,) if worlds is None else (worlds, self.actions)
        if shares.shape != shape:
            rows = "" if worlds is None else f"{worlds} rows of "
            raise ValueError(f"The action has shape {shares.shape}. Give {rows}{self.actions} numbers from -1 to 1.")
        fields = {control.field: control.set_point(shares[..., control.entries]) for control in self._controls}
        return SetPoints(**fields)

    def action(self, set_points: SetPoints) -> Floats:
        return np.concatenate([control.shares(getattr(set_points, control.field)) for control in self._controls])


class LearntPolicy(Policy):
    def __init__(self, coding: Coding, act: Callable[[Any], Any], wake_on: Collection[str]) -> None:
        self._coding = coding
        self._act = act
        self.wake_on = wake_on  # type: ignore[misc]

    def decide(self, view: View) -> SetPoints | None:
        return self._coding.set_points(self._act(self._coding.observation(view)))
