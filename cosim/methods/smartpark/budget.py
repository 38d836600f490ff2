"""How long each stage of the search may go on: by its work, which repeats exactly, or by the clock."""

import time
from math import ceil, sqrt

_DAY_OF_THREE = 72
"""Vehicle-hours. The amounts of work below are for a park of this size, and a larger one gets fewer."""
_DESCENTS = 12_500
_WEIGHTED_SOLVES = 88
_CONSTRAINED_SOLVES = 20
_WEIGHTED_CHECKS = 32
_CONSTRAINED_CHECKS = 100
"""The work of one solve, as `Program.most_checks`. A single node can take many seconds here."""
_LEAST_SOLVES = 2
_SWEEP_ENDS = 0.3
_WEIGHTS_END = 0.7
"""Shares of the budget."""
_LEAST_SOLVE_S = 0.5


class WorkBudget:
    """An `effort` of 1 takes a core a few minutes."""

    def __init__(self, effort: float, vehicle_hours: int) -> None:
        size = vehicle_hours / _DAY_OF_THREE
        growth = sqrt(effort)  # of the number of solves, and of the work of each
        self.descents = ceil(_DESCENTS * effort / size)
        self.weighted_solves = max(round(_WEIGHTED_SOLVES * growth / size), _LEAST_SOLVES)
        self.constrained_solves = max(round(_CONSTRAINED_SOLVES * growth / size), _LEAST_SOLVES)
        self.weighted_checks = ceil(_WEIGHTED_CHECKS * growth)
        self.constrained_checks = ceil(_CONSTRAINED_CHECKS * growth)

    def share_spent(self, descents: int, solves: int) -> float:
        solved = solves / (self.weighted_solves + self.constrained_solves)
        return _SWEEP_ENDS * (1 if solves else descents / self.descents) + (1 - _SWEEP_ENDS) * solved


class TimeBudget:
    """A budget in seconds. Its results depend on the machine's load."""

    def __init__(self, seconds: float, workers: int) -> None:
        self._started = time.monotonic()
        self._seconds = seconds
        self._workers = workers
        self.sweep_deadline = self._started + _SWEEP_ENDS * seconds

    def share_spent(self) -> float:
        return (time.monotonic() - self._started) / self._seconds

    def weighted_solve_s(self, solves_left: int) -> float:
        """Zero or less once the stage is over."""
        left_s = (_WEIGHTS_END - self.share_spent()) * self._seconds
        return min(max(left_s * self._workers / solves_left, _LEAST_SOLVE_S), left_s)

    def constrained_solve_s(self) -> float:
        left_s = (1 - self.share_spent()) * self._seconds
        return min(max(self._seconds / 60, _LEAST_SOLVE_S), left_s)
