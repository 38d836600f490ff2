"""Many measured series on one time axis, as a network's loads and generators follow them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from cosim.foundation.arrays import Floats
from cosim.inputs.record import Record


@dataclass(frozen=True)
class Profiles:
    """The values are held once, however many elements follow them and whichever years they are laid over."""

    names: tuple[str, ...]
    values: Floats
    """[rows, series]."""
    rows: Record
    """The number of the row that holds at each time. It has a gap wherever any series has one."""
    timezone: str
    """That of the people whose days the series follow."""

    @classmethod
    def of(cls, names: tuple[str, ...], values: Floats, times: Record, timezone: str) -> Profiles:
        """`times` has an interval for each row of `values`."""
        numbers = np.where(np.isnan(values).any(axis=1), np.nan, np.arange(len(values)))
        return cls(names, np.ascontiguousarray(values), replace(times, values=numbers), timezone)

    def means(self, starts: NDArray[np.int64], minutes: int) -> Floats:
        """The mean of each series over each span, [spans, series]. NaN where a span is not covered."""
        edges = self.rows.edges
        covered = self.rows.covers(starts, minutes)
        first = np.searchsorted(edges, starts, side="right") - 1
        counts = np.where(covered, np.searchsorted(edges, starts + minutes) - first, 0)
        offsets = np.append(0, np.cumsum(counts))

        span = np.repeat(np.arange(len(starts)), counts)
        interval = first[span] + np.arange(offsets[-1]) - offsets[span]
        overlap = np.minimum(edges[interval + 1], starts[span] + minutes) - np.maximum(edges[interval], starts[span])
        row = self.rows.values[interval].astype(np.int64)
        weights = sparse.csr_matrix((overlap / minutes, row, offsets), shape=(len(starts), len(self.values)))

        means = weights @ self.values
        means[~covered] = np.nan
        return means


def intervals(label: str, starts: pd.DatetimeIndex) -> Record:
    """The intervals of a table's rows. Its values number the rows, and are NaN in the gaps between them."""
    return Record.from_series(label, pd.Series(np.arange(len(starts), dtype=float), starts))


def in_intervals(values: Floats, times: Record) -> Floats:
    """A table's rows, with a row of NaN for each gap in `intervals`."""
    missing = np.isnan(times.values)
    if not missing.any():
        return values
    padded = np.full((len(missing), values.shape[1]), np.nan)
    padded[~missing] = values
    return padded
