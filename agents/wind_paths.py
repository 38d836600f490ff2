"""Random paths of wind power, drawn a window at a time."""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np
from numpy.typing import NDArray

from cosim.agents.mmrp import MMRP
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats, Records
from cosim.foundation.compiling import compiled

_JUMPS_PER_WINDOW = 4000


class WindPath:
    """The summed power of independent turbines. The path does not depend on how it is cut into windows."""

    def __init__(self, turbines: Sequence[tuple[MMRP, np.random.Generator]]) -> None:
        self._turbines = [
            (rng, np.cumsum(model.transitions, axis=1), model.holding_hours.copy(), model.rates_kw.copy())
            for model, rng in turbines
        ]
        self._states = [int(rng.choice(model.rates_kw.size, p=model.stationary)) for model, rng in turbines]
        self._next_h = [
            rng.exponential(model.holding_hours[state])
            for (model, rng), state in zip(turbines, self._states, strict=True)
        ]
        self.jumps_per_hour = sum(float(model.stationary @ (1 / model.holding_hours)) for model, _ in turbines)
        self.initial_kw = float(sum(self._levels_kw()))

    def _levels_kw(self) -> list[float]:
        return [turbine[3][state] for turbine, state in zip(self._turbines, self._states, strict=True)]

    def draw(self, until_h: float) -> tuple[Floats, Floats]:
        """The time of each further jump up to `until_h` and the power after it, closed by a jump at infinity."""
        before_kw = np.array(self._levels_kw(), dtype=float)
        times = [np.empty(0)]
        levels = [np.empty(0)]
        for index, turbine in enumerate(self._turbines):
            jump_h, level_kw, self._states[index], self._next_h[index] = _draw(
                *turbine, self._states[index], self._next_h[index], until_h
            )
            times.append(jump_h)
            levels.append(level_kw)
        if len(self._turbines) == 1:
            return times[1], levels[1]
        firsts = np.cumsum([len(jump_h) for jump_h in times])[:-1]
        return _merge(np.concatenate(times), np.concatenate(levels), firsts, before_kw)

    def means_kw(self, edges_h: Floats) -> Floats:
        """The mean power between each two edges, of a path from which nothing has been drawn yet."""
        jump_h, level_kw = self.draw(edges_h[-1])
        times_h = np.concatenate([[0], jump_h[:-1], edges_h[-1:]])
        energy_kwh = np.append(0, np.cumsum(np.append(self.initial_kw, level_kw[:-1]) * np.diff(times_h)))
        return np.diff(np.interp(edges_h, times_h, energy_kwh)) / np.diff(edges_h)


class WindSupply:
    """Feeds each unit of a group, [worlds, devices], with its own path. Units have the fields `wind_kw` and `jump`."""

    def __init__(self, worlds: Worlds, units: Records, paths: Sequence[WindPath], deliver: Callable[[Floats], None]):
        """`deliver` takes each new window: [2, jumps], the time of each jump and the power after it."""
        self._worlds = worlds
        self._units = units
        self._paths = paths
        self._deliver = deliver
        window_h = _JUMPS_PER_WINDOW / max([path.jumps_per_hour for path in paths] + [1.0])
        self._window_steps = max(int(window_h * 60 / worlds.step_minutes), 1)
        self._drawn_steps = 0
        units["wind_kw"] = np.reshape([path.initial_kw for path in paths], units.shape)
        if paths:
            worlds.before_step.append(self._renew_if_due)
            self._renew_if_due()

    def _renew_if_due(self) -> None:
        worlds = self._worlds
        if worlds.step < self._drawn_steps:
            return
        self._drawn_steps = min(self._drawn_steps + self._window_steps, worlds.steps)
        windows = [path.draw(self._drawn_steps * worlds.step_minutes / 60) for path in self._paths]
        firsts = np.cumsum([0] + [len(jump_h) for jump_h, _ in windows])
        self._units["jump"] = firsts[:-1].reshape(self._units.shape)
        jumps = np.empty((2, firsts[-1]))
        np.concatenate([jump_h for jump_h, _ in windows], out=jumps[0])
        np.concatenate([level_kw for _, level_kw in windows], out=jumps[1])
        self._deliver(jumps)


@compiled
def _draw(
    rng: np.random.Generator,
    cumulative: Floats,
    holding_hours: Floats,
    rates_kw: Floats,
    state: int,
    next_h: float,
    until_h: float,
) -> tuple[Floats, Floats, int, float]:
    jump_h = np.empty(4096)
    level_kw = np.empty(4096)
    count = 0
    while next_h <= until_h:
        while next_h <= until_h and count < len(jump_h) - 1:
            chance = rng.random() * cumulative[state, -1]
            row = state
            state = 0
            for column in range(len(rates_kw) - 1):
                state += chance >= cumulative[row, column]
            jump_h[count] = next_h
            level_kw[count] = rates_kw[state]
            count += 1
            next_h += holding_hours[state] * rng.standard_exponential()
        if next_h <= until_h:
            jump_h = np.concatenate((jump_h, jump_h))
            level_kw = np.concatenate((level_kw, level_kw))
    jump_h[count] = inf
    level_kw[count] = 0.0
    return jump_h[: count + 1], level_kw[: count + 1], state, next_h


@compiled
def _merge(jump_h: Floats, level_kw: Floats, cursors: NDArray[np.int64], now_kw: Floats) -> tuple[Floats, Floats]:
    count = len(jump_h) - len(cursors)
    merged_h = np.full(count + 1, inf)
    total_kw = np.zeros(count + 1)
    for position in range(count):
        first = 0
        first_h = inf
        for turbine in range(len(cursors)):
            time_h = jump_h[cursors[turbine]]
            first = turbine if time_h < first_h else first
            first_h = min(time_h, first_h)
        now_kw[first] = level_kw[cursors[first]]
        cursors[first] += 1
        merged_h[position] = first_h
        for kw in now_kw:  # summed afresh, so that equal states give equal power
            total_kw[position] += kw
    return merged_h, total_kw
