"""Running figures for each bus and each rated branch of each world. Their size does not grow with the steps."""

from math import inf
from typing import NamedTuple

import numpy as np

from cosim.foundation.arrays import Flags, Floats
from cosim.foundation.compiling import lean
from cosim.networks.flow import Flow
from cosim.simulation.plan import Plan

LIMIT_ROUNDING = 1e-9
FULL_PERCENT = 100.0
_HOURS, _DEPTH, _HIGHEST, _LOWEST = range(4)


class Extremes(NamedTuple):
    """Of each snapshot. They are infinite where it has no solution, or the feeder has no ratings."""

    v_min_pu: Floats
    v_max_pu: Floats
    loading_percent: Floats


class Watch:
    """A step without a solution counts against every bus, so that a collapse never looks safe.

    It counts against no branch: its currents are unknown, and blaming all would hide the one to replace.
    """

    def __init__(self, plan: Plan, worlds: int = 1) -> None:
        self._energised = plan.grid.energised
        self.low_pu = plan.scenario.network.v_min_pu - LIMIT_ROUNDING
        self.high_pu = plan.scenario.network.v_max_pu + LIMIT_ROUNDING
        self._buses = _blank(worlds, len(plan.grid.bus_names))
        self._branches = _blank(worlds, 0)

    @property
    def has_ratings(self) -> bool:
        return bool(self._branches.size)

    def add(self, flow: Flow, hours: Floats, solved: Flags) -> Extremes:
        """The snapshots run over the steps, and within each over the worlds. `hours` is how long each had a supply."""
        rated = flow.loading_percent.shape[1]
        if rated and not self.has_ratings:
            self._branches = _blank(len(self._buses), rated)
        v_min_pu, v_max_pu, least_loading, loading_percent = np.empty((4, len(hours)))
        _watch(flow.vm_pu, hours, solved, self.low_pu, self.high_pu, True, self._buses, v_min_pu, v_max_pu)
        _watch(
            flow.loading_percent,
            hours,
            solved,
            -inf,
            FULL_PERCENT,
            False,
            self._branches,
            least_loading,
            loading_percent,
        )
        return Extremes(v_min_pu, v_max_pu, loading_percent)

    def buses(self, world: int = 0) -> Floats:
        """[3, buses]: the hours of violation, the lowest and the highest voltage."""
        figures = _without_infinities(self._buses[world, [_HOURS, _LOWEST, _HIGHEST]])
        figures[0] *= self._energised
        return figures

    def branches(self, world: int = 0) -> Floats:
        """[2, rated branches]: the hours of overload, and the highest loading."""
        return _without_infinities(self._branches[world, [_HOURS, _HIGHEST]])

    def depths(self) -> tuple[Floats, Floats]:
        """For each world, how far voltages and how far loadings lay beyond their limits, over all places and times."""
        return self._buses[:, _DEPTH].sum(axis=1), self._branches[:, _DEPTH].sum(axis=1)


def _blank(worlds: int, places: int) -> Floats:
    figures = np.zeros((worlds, 4, places))
    figures[:, _HIGHEST] = -inf
    figures[:, _LOWEST] = inf
    return figures


def _without_infinities(figures: Floats) -> Floats:
    return np.where(np.isinf(figures), np.nan, figures)


@lean
def _watch(
    values: Floats,
    hours: Floats,
    solved: Flags,
    low: float,
    high: float,
    blames_unsolved: bool,
    figures: Floats,
    lowest: Floats,
    highest: Floats,
) -> None:
    """Comparisons are written so that they pass over NaN, which a bus without a supply has."""
    places = values.shape[1]
    for snapshot in range(len(values)):
        own = figures[snapshot % len(figures)]
        row = values[snapshot]
        least = inf
        most = -inf
        if solved[snapshot]:
            for place in range(places):
                least = row[place] if row[place] < least else least
                most = row[place] if row[place] > most else most
            own_lowest = own[_LOWEST]
            own_highest = own[_HIGHEST]
            for place in range(places):
                # Adding zero keeps the compiler from masked stores, which are slow on AMD's processors.
                own_lowest[place] = min(own_lowest[place], row[place]) + 0.0
                own_highest[place] = max(own_highest[place], row[place]) + 0.0
        elif blames_unsolved:
            for place in range(places):
                own[_HOURS, place] += hours[snapshot]
        lowest[snapshot] = least
        highest[snapshot] = most
        if least < low or most > high:
            for place in range(places):
                beyond = low - row[place] if row[place] < low else row[place] - high
                if beyond > 0:
                    own[_HOURS, place] += hours[snapshot]
                    own[_DEPTH, place] += hours[snapshot] * beyond
