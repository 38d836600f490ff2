"""How long each stage of the search may go on: by its work, which repeats exactly, or by the clock."""

import time
from math import ceil

_DAY_OF_THREE = 72
"""Vehicle-hours. The amounts of work below are for a park of this size, and a larger one gets fewer."""
_DESCENTS = 20_000
_WEIGHTED_SOLVES = 88
_CONSTRAINED_SOLVES = 24
_NODES = 20
_LEAST_SOLVES = 2
_SWEEP_ENDS = 0.3
_WEIGHTS_END = 0.7
"""Shares of the budget."""
_LEAST_SOLVE_S = 0.5


class WorkBudget:
    """An `effort` of 1 takes a core about two minutes."""

    def __init__(self, effort: float, vehicle_hours: int) -> None:
        scale = effort * _DAY_OF_THREE / vehicle_hours
        self.descents = ceil(_DESCENTS * scale)
        self.weighted_solves = max(round(_WEIGHTED_SOLVES * scale), _LEAST_SOLVES)
        self.constrained_solves = max(round(_CONSTRAINED_SOLVES * scale), _LEAST_SOLVES)
        self.nodes = min(ceil(_NODES * effort), 10**9)

    def share_spent(self, descents: int, solves: int) -> float:
        solved = solves / (self.weighted_solves + self.constrained_solves)
        return _SWEEP_ENDS * (1 if solves else descents / self.descents) + (1 - _SWEEP_ENDS) * solved


class TimeBudget:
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
