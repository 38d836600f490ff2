"""Random paths of wind power, drawn a window at a time."""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np
from numpy.typing import NDArray

from cosim.agents.clock import Timeline
from cosim.agents.mmrp import MMRP
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats, Records
from cosim.foundation.compiling import lean, piece

_JUMPS_PER_WINDOW = 4000
_JUMPS_PER_DRAW = 8192
_MOST_STATES_SCANNED = 48
_LAST_JUMP = np.array([[inf], [0.0]])

Months = Sequence[tuple[float, int]]
"""The hour at which each month of a run begins, from hour 0, and that month's number."""


def months_of(timeline: Timeline) -> Months:
    """The months that a replication lives through. Drawn weeks come in any order."""
    month = timeline.month
    firsts = np.flatnonzero(np.diff(month, prepend=0))
    return list(zip((firsts * timeline.step_hours).tolist(), month[firsts].tolist(), strict=True))


class _Walk:
    """One process on its way through its states."""

    def __init__(self, process: MMRP, rng: np.random.Generator, months: Months) -> None:
        self._process = process
        self._rng = rng
        self._chain = process
        self._coming: list[tuple[float, int]] = []
        if process.seasons is not None:
            if not months:
                raise ValueError("a turbine with seasons needs the months that its path runs through")
            self._chain = process.in_month(months[0][1])
            self._coming = list(months[:0:-1])
        self._state = int(self._chain.cumulative[-1].searchsorted(rng.random(), side="right"))
        self._next_h = rng.exponential(self._chain.holding_hours[self._state])

    @property
    def level_kw(self) -> float:
        return float(self._process.rates_kw[self._state])

    def draw(self, until_h: float) -> tuple[Floats, Floats]:
        """As `WindPath.draw`."""
        times = []
        levels = []
        while self._coming and self._coming[-1][0] < until_h:
            change_h, month = self._coming.pop()
            jump_h, level_kw = self._draw_within_month(change_h)
            times.append(jump_h[:-1])
            levels.append(level_kw[:-1])
            # What is left of an exponential time is exponential too, so it only has to be stretched.
            chain = self._process.in_month(month)
            stretch = chain.holding_hours[self._state] / self._chain.holding_hours[self._state]
            self._next_h = change_h + (self._next_h - change_h) * stretch
            self._chain = chain
        jump_h, level_kw = self._draw_within_month(until_h)
        if times:
            return np.concatenate([*times, jump_h]), np.concatenate([*levels, level_kw])
        return jump_h, level_kw

    def _draw_within_month(self, until_h: float) -> tuple[Floats, Floats]:
        chain = self._chain
        # Copies can be written to, so that one compiled version serves every process.
        numbers = chain.cumulative, chain.holding_hours.copy(), chain.rates_kw.copy()
        parts = []
        while self._next_h <= until_h:
            jumps = np.empty((2, _JUMPS_PER_DRAW))
            count, self._state, self._next_h = _draw(self._rng, *numbers, self._state, self._next_h, until_h, jumps)
            parts.append(jumps[:, :count])
        jump_h, level_kw = np.concatenate([*parts, _LAST_JUMP], axis=1)
        return jump_h, level_kw


class WindPath:
    """The summed power of independent processes. The path does not depend on how it is cut into windows."""

    def __init__(self, turbines: Sequence[tuple[MMRP, np.random.Generator]], months: Months = ()) -> None:
        self._walks = [_Walk(process, rng, months) for process, rng in turbines]
        self.jumps_per_hour = sum(process.jumps_per_hour for process, _ in turbines)
        self.initial_kw = float(sum(walk.level_kw for walk in self._walks))

    def draw(self, until_h: float) -> tuple[Floats, Floats]:
        """The time of each further jump up to `until_h` and the power after it, closed by a jump at infinity."""
        if len(self._walks) == 1:
            return self._walks[0].draw(until_h)
        before_kw = np.array([walk.level_kw for walk in self._walks], dtype=float)
        times = [np.empty(0)]
        levels = [np.empty(0)]
        for walk in self._walks:
            jump_h, level_kw = walk.draw(until_h)
            times.append(jump_h)
            levels.append(level_kw)
        firsts = np.cumsum([len(jump_h) for jump_h in times])[:-1]
        all_h = np.concatenate(times)
        merged_h = np.full(len(all_h) - len(self._walks) + 1, inf)
        total_kw = np.zeros(len(merged_h))
        _merge(all_h, np.concatenate(levels), firsts, before_kw, merged_h, total_kw)
        return merged_h, total_kw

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


@piece
def _next_state(cumulative: Floats, state: int, chance: float) -> int:
    """How many of the row's edges, but the last, `chance` has reached. A short row is scanned, without a branch."""
    low = 0
    high = cumulative.shape[1] - 1
    while high - low > _MOST_STATES_SCANNED:
        middle = (low + high) // 2
        if chance >= cumulative[state, middle]:
            low = middle + 1
        else:
            high = middle
    reached = low
    for column in range(low, high):
        reached += chance >= cumulative[state, column]
    return reached


@lean
def _draw(
    rng: np.random.Generator,
    cumulative: Floats,
    holding_hours: Floats,
    rates_kw: Floats,
    state: int,
    next_h: float,
    until_h: float,
    jumps: Floats,
) -> tuple[int, int, float]:
    """Fill in the times and powers of as many `jumps` as fit. Return their count, the state and the next time."""
    count = 0
    while next_h <= until_h and count < jumps.shape[1]:
        state = _next_state(cumulative, state, rng.random() * cumulative[state, -1])
        jumps[0, count] = next_h
        jumps[1, count] = rates_kw[state]
        count += 1
        next_h += holding_hours[state] * rng.standard_exponential()
    return count, state, next_h


@lean
def _merge(
    jump_h: Floats, level_kw: Floats, cursors: NDArray[np.int64], now_kw: Floats, merged_h: Floats, total_kw: Floats
) -> None:
    """Fill in all but the closing entry of the last two arrays."""
    for position in range(len(merged_h) - 1):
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
