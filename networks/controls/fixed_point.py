"""Find x = g(x) for many rows at once, by Anderson's acceleration with a safeguard.

Setting x to g(x) is not enough. Where inverters move their own voltage by more than the width of their curves, that
swings from end to end for ever.
"""

from collections.abc import Sequence

import numpy as np

from cosim.foundation.arrays import Flags, Floats

_DEPTH = 4
_RETREAT = 0.35
_RECOVERY = 1.3
_LEAST_DAMPING = 0.01
"""A step this short is taken even if it makes the residual grow, as it may at a corner of g."""
_RIDGE = 1e-10


class Search:
    """Holds the rows that are still sought. All sums run along a row, so that no row depends on the others."""

    def __init__(self, rows: int, starts: Sequence[Floats]) -> None:
        """A row takes the next of the `starts` as long as g has had no value."""
        self.trial: Floats = np.tile(starts[0], (rows, 1))
        """[rows, unknowns]: where g is wanted next."""
        self._starts = list(starts[1:])
        self._best = self.trial
        self._residual = np.zeros_like(self.trial)
        self._square = np.full(rows, np.inf)
        self._damping = np.ones(rows)
        self._moves = np.zeros((rows, _DEPTH, len(starts[0])))
        """The latest changes of the best point, and below them those of its residual."""
        self._changes = np.zeros_like(self._moves)

    def advance(self, value: Floats, is_sought: Flags) -> Flags:
        """Take g at `trial`, or NaN where it has no value. Return which rows go on, and keep only those."""
        residual = value - self.trial
        square = (residual * residual).sum(axis=1)
        had_value = np.isfinite(self._square)
        is_taken = np.isfinite(square) & ((square < self._square) | (self._damping <= _LEAST_DAMPING))
        # A failed trial shows that what was learnt no longer holds.
        learns = (is_taken & had_value)[:, None, None]
        self._moves = np.where(learns, _pushed(self.trial - self._best, self._moves), 0.0)
        self._changes = np.where(learns, _pushed(residual - self._residual, self._changes), 0.0)
        self._best = np.where(is_taken[:, None], self.trial, self._best)
        self._residual = np.where(is_taken[:, None], residual, self._residual)
        self._square = np.where(is_taken, square, self._square)
        is_stuck = ~is_taken & (self._damping <= _LEAST_DAMPING)
        self._damping = (self._damping * np.where(is_taken, _RECOVERY, _RETREAT)).clip(_LEAST_DAMPING, 1.0)

        has_value = np.isfinite(self._square)
        goes_on = is_sought & ~is_stuck & (has_value | bool(self._starts))
        for name in ("_best", "_residual", "_square", "_damping", "_moves", "_changes"):
            setattr(self, name, getattr(self, name)[goes_on])
        self.trial = self._extrapolated()
        if self._starts:
            self.trial[~has_value[goes_on]] = self._starts.pop(0)
        return goes_on

    def _extrapolated(self) -> Floats:
        """From the blend of the latest points that would have the least residual if g were linear."""
        changes = self._changes
        products = (changes[:, :, None] * changes[:, None]).sum(axis=3)
        diagonal = np.arange(_DEPTH)
        products[:, diagonal, diagonal] *= 1 + _RIDGE
        products[:, diagonal, diagonal] += 1e-30
        weights = np.linalg.solve(products, (changes * self._residual[:, None]).sum(axis=2, keepdims=True))
        damping = self._damping[:, None]
        trial = self._best + damping * self._residual
        for age in range(_DEPTH):
            trial -= weights[:, age] * (self._moves[:, age] + damping * changes[:, age])
        return trial


def _pushed(newest: Floats, earlier: Floats) -> Floats:
    return np.concatenate([newest[:, None], earlier[:, :-1]], axis=1)
