"""Running figures for each bus and each rated branch. Their size does not grow with the steps."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from cosim.agents.compiling import Floats, compiled
from cosim.engine.plan import Plan
from cosim.networks.flow import Flow

LIMIT_ROUNDING = 1e-9
FULL_PERCENT = 100.0


class Watch:
    """A step without a solution counts against every bus, so that a collapse never looks safe.

    It counts against no branch: its currents are unknown, and blaming all would hide the one to replace.
    """

    def __init__(self, plan: Plan) -> None:
        self._energised = plan.grid.energised
        self._low_pu = plan.scenario.network.v_min_pu - LIMIT_ROUNDING
        self._high_pu = plan.scenario.network.v_max_pu + LIMIT_ROUNDING
        self._buses = np.repeat([[0.0], [inf], [-inf]], len(plan.grid.bus_names), axis=1)
        self._branches = np.empty((2, 0))
        self.excess_pu_hours = 0.0
        self.excess_percent_hours = 0.0

    def add(self, flow: Flow, hours: Floats, solved: NDArray[np.bool_]) -> None:
        """`hours` is the time for which each step of the flow had a supply."""
        self.excess_pu_hours += _watch_buses(flow.vm_pu, hours, solved, self._low_pu, self._high_pu, self._buses)
        if rated := flow.loading_percent.shape[1]:
            if not self._branches.size:
                self._branches = np.repeat([[0.0], [-inf]], rated, axis=1)
            self.excess_percent_hours += _watch_branches(flow.loading_percent, hours, solved, self._branches)

    def buses(self) -> Floats:
        """[3, buses]: the hours of violation, the lowest and the highest voltage."""
        figures = np.where(np.isinf(self._buses), np.nan, self._buses)
        figures[0] *= self._energised
        return figures

    def branches(self) -> Floats:
        """[2, rated branches]: the hours of overload, and the highest loading."""
        return np.where(np.isinf(self._branches), np.nan, self._branches)


@compiled
def _watch_buses(
    vm_pu: Floats, hours: Floats, solved: NDArray[np.bool_], low: float, high: float, buses: Floats
) -> float:
    """Return how far the voltages lay outside the band, summed over buses and time."""
    outside, lowest, highest = buses[0], buses[1], buses[2]
    excess = np.zeros(len(outside))
    for step, row in enumerate(vm_pu):
        if not solved[step]:
            outside += hours[step]
            continue
        for bus in range(len(row)):
            outside[bus] += hours[step] * ((row[bus] < low) | (row[bus] > high))
            lowest[bus] = row[bus] if row[bus] < lowest[bus] else lowest[bus]
            highest[bus] = row[bus] if row[bus] > highest[bus] else highest[bus]
            beyond = low - row[bus] if row[bus] < low else row[bus] - high
            excess[bus] += hours[step] * beyond if beyond > 0 else 0.0
    return excess.sum()


@compiled
def _watch_branches(loading_percent: Floats, hours: Floats, solved: NDArray[np.bool_], branches: Floats) -> float:
    """Return how far the loadings lay above the ratings, summed over branches and time."""
    excess = np.zeros(branches.shape[1])
    overloaded = branches[0]
    highest = branches[1]
    for step, row in enumerate(loading_percent):
        if solved[step]:
            for branch in range(len(row)):
                overloaded[branch] += hours[step] * (row[branch] > FULL_PERCENT)
                highest[branch] = row[branch] if row[branch] > highest[branch] else highest[branch]
                excess[branch] += hours[step] * (row[branch] - FULL_PERCENT) if row[branch] > FULL_PERCENT else 0.0
    return excess.sum()
