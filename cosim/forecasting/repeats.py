"""Which weeks of a replication's past come again later in it, so that a forecaster must not learn them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Repeats:
    """Rows are the steps before the run and in it. Whole weeks are hidden, so that the rest keep their weekdays."""

    week_of_row: NDArray[np.int64]
    """Counted from 0, in the order in which they are lived through."""
    returns_at: NDArray[np.float64]
    """For each week, the first row of the next one that holds any of its measurements. Infinite if it is not hidden."""

    @classmethod
    def find(cls, origins: list[NDArray[np.int64]], monday_row: int, week_rows: int, memory_rows: int) -> Repeats:
        """`origins` says for each record when each row was measured. A row is forgotten after `memory_rows`."""
        week_of_row = (np.arange(len(origins[0])) - monday_row) // week_rows
        week_of_row -= week_of_row[0]
        first_rows = np.flatnonzero(np.diff(week_of_row, prepend=-1))
        returns_at = np.full(len(first_rows), np.inf)
        for measured in origins:
            order = np.argsort(measured, kind="stable")
            earlier = order[:-1]
            later = order[1:]
            again = (measured[earlier] == measured[later]) & (later - earlier <= memory_rows)
            again &= week_of_row[earlier] != week_of_row[later]
            np.minimum.at(returns_at, week_of_row[earlier[again]], first_rows[week_of_row[later[again]]])
        return cls(week_of_row, returns_at)

    def comes_again(self, rows: NDArray[np.int64] | int) -> NDArray[np.bool_]:
        return np.isfinite(self.returns_at[self.week_of_row[rows]])

    def shown(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """Those of the rows up to the present that a forecast may start from. The present week is always among them."""
        return rows[~self.comes_again(rows) | (self.week_of_row[rows] == self.week_of_row[rows[-1]])]

    def rows_until_return(self, row: int) -> float:
        """How many rows follow this one before its week comes again."""
        return float(self.returns_at[self.week_of_row[row]]) - row - 1

    def rows_until_next_week(self, row: int) -> int:
        """From this row to the first of the next week, or to the end."""
        return int(np.searchsorted(self.week_of_row, self.week_of_row[row], side="right")) - row
