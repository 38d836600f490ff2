"""Wind power as a Markov-modulated rate process (Wang 2017, section 2.1)."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cosim.foundation.arrays import Floats

_ROW_ROUNDING = 1e-2


class MMRP:
    """A turbine that holds each rate for an exponential time, then jumps to another state.

    Args:
        rates_kw: The power in each state.
        transitions: Row i holds the chances of each next state on leaving state i.
            Rows that miss a sum of 1 by rounding (up to 0.01) are normalised.
        holding_hours: The mean time in a state: one number, or one for each state.
    """

    def __init__(self, rates_kw: ArrayLike, transitions: ArrayLike, holding_hours: ArrayLike) -> None:
        self.rates_kw = _numbers("rates_kw", rates_kw)
        states = self.rates_kw.size
        if self.rates_kw.ndim != 1 or states == 0:
            raise ValueError("rates_kw must be a list with one power for each state")
        chances = _numbers("transitions", transitions)
        if chances.shape != (states, states):
            raise ValueError(f"transitions must have {states} rows of {states} numbers: one for each rate")
        sums = chances.sum(axis=1)
        if states > 1 and np.abs(sums - 1).max() > _ROW_ROUNDING:
            row = int(np.abs(sums - 1).argmax())
            raise ValueError(f"row {row + 1} of transitions sums to {sums[row]:g}: each row must sum to 1")
        self.transitions: Floats = chances / sums[:, None] if states > 1 else np.ones((1, 1))
        holding = _numbers("holding_hours", holding_hours)
        if holding.shape not in ((), (states,)) or not holding.all():
            raise ValueError(f"holding_hours must be one positive number, or {states}: one for each state")
        self.holding_hours: Floats = np.full(states, holding)
        if np.linalg.matrix_rank(self.transitions - np.eye(states)) < states - 1:
            raise ValueError("transitions split into groups of states that never meet: connect them")
        for array in (self.rates_kw, self.transitions, self.holding_hours):
            array.setflags(write=False)

    def __repr__(self) -> str:
        return (
            f"MMRP(rates_kw={self.rates_kw.tolist()}, transitions={self.transitions.tolist()}, "
            f"holding_hours={self.holding_hours.tolist()})"
        )

    @property
    def generator(self) -> Floats:
        """The rate of jumps from each state to each other, per hour. Rows sum to zero."""
        return (self.transitions - np.eye(self.rates_kw.size)) / self.holding_hours[:, None]

    @cached_property
    def stationary(self) -> Floats:
        """The long-run share of time in each state."""
        balance = self.generator.T.copy()
        balance[-1] = 1
        shares = np.linalg.solve(balance, np.eye(len(balance))[-1])
        shares[shares < 1e-14] = 0
        return shares / shares.sum()

    @property
    def mean_kw(self) -> float:
        return float(self.stationary @ self.rates_kw)

    def scaled(self, factor: float) -> "MMRP":
        """The same process with every rate multiplied by `factor`."""
        return MMRP(self.rates_kw * factor, self.transitions, self.holding_hours)


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold only numbers, in rows of equal length") from None
    if not np.isfinite(array).all() or (array < 0).any():
        raise ValueError(f"{name} must hold finite numbers that are not negative")
    return array
