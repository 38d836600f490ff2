"""What a measured record's own length adds to an interval.

A record is a sample of the weeks that could have been measured. Replications that drew the same week share its luck,
so more of them cannot average it away. Take a replication's value as the mean of its weeks' effects, plus noise of its
own. Regressing the values on the weeks then gives the spread between weeks, as in an analysis of variance.
"""

from dataclasses import dataclass
from functools import cached_property
from math import nan, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtri, stdtrit

from cosim.foundation.arrays import Floats

_NO_SPREAD = 1e-9
_SURE = 0.95


class _Contrasts(NamedTuple):
    """The independent ways in which the replications' mixes of weeks differ."""

    directions: Floats
    """[replications, contrasts], orthonormal."""
    strengths: Floats
    """The sum of squares along each, for weeks whose effects have a variance of 1."""


@dataclass(frozen=True, eq=False)
class DrawnWeeks:
    """Which measured weeks each replication drew."""

    shares: Floats
    """[replications, weeks]: the share of its measured time that a replication spent in each week."""
    in_record: int
    """How many weeks could have been drawn."""

    @classmethod
    def of(cls, drawn: ArrayLike, days: float, in_record: int) -> DrawnWeeks:
        """`drawn` is [replications, weeks of a replication], with a label for each week of the record."""
        drawn = np.asarray(drawn)
        labels, columns = np.unique(drawn, return_inverse=True)
        days_in_week = np.clip(days - 7 * np.arange(drawn.shape[1]), 0, 7)
        shares = np.zeros((len(drawn), len(labels)))
        rows = np.arange(len(drawn))[:, None]
        np.add.at(shares, (rows, columns.reshape(drawn.shape)), days_in_week / days_in_week.sum())
        return cls(shares, in_record)

    def among(self, rows: np.ndarray | slice) -> DrawnWeeks:
        """For some of the replications."""
        shares = self.shares[rows]
        return self if len(shares) == len(self.shares) else DrawnWeeks(shares, self.in_record)

    def count(self, rows: np.ndarray | slice = slice(None)) -> int:
        """How many different weeks these replications drew."""
        return int(self.shares[rows].any(axis=0).sum())

    @property
    def independent_trials(self) -> float:
        """How many replications the drawn weeks could fill without using any twice."""
        return float(np.clip(self.count() / np.count_nonzero(self.shares, axis=1).mean(), 1, len(self.shares)))

    @property
    def degrees_of_freedom(self) -> float:
        """Satterthwaite's. Zero if every replication drew the same weeks."""
        strengths = self._contrasts.strengths
        return float(strengths.sum() ** 2 / np.square(strengths).sum()) if len(strengths) else 0.0

    def standard_error(self, samples: Floats) -> float:
        """Of their mean, as an estimate for all weeks like the record's.

        Noise that the regression takes for an effect of the weeks is left in. For replications of up to a week that
        is just the noise in the mean. For longer ones it errs on the wide side.
        """
        return sqrt(self._leverage * np.square(self._along_contrasts(samples)).sum())

    def largest_effect(self, samples: Floats) -> float:
        """About how far the most extreme week raises the mean."""
        fitted = self._contrasts.directions @ self._along_contrasts(samples)
        return float(fitted.max()) * self._leverage * (len(samples) - 1)

    def least_half_width(self, samples: Floats, level: float) -> float:
        """What endless replications would leave of an interval. It errs low, and is 0 while noise hides weeks."""
        strengths = self._contrasts.strengths
        spare = len(samples) - len(strengths) - 1
        if spare < 2 or not len(strengths):
            return 0.0
        between = np.square(self._along_contrasts(samples)).sum()
        noise = max(len(samples) * samples.var() - between, 0) / spare
        beyond_noise = between - len(strengths) * noise * fdtri(len(strengths), spare, _SURE)
        week_variance = max(beyond_noise, 0) / strengths.sum()
        return float(stdtrit(self.in_record - 1, level)) * sqrt(week_variance / self.in_record)

    def _along_contrasts(self, samples: Floats) -> Floats:
        return (samples - samples.mean()) @ self._contrasts.directions

    @cached_property
    def _leverage(self) -> float:
        """The variance that the weeks give the mean, over the sum of squares that they give the samples."""
        strengths = self._contrasts.strengths
        return float(np.square(self.shares.mean(axis=0)).sum() / strengths.sum()) if len(strengths) else nan

    @cached_property
    def _contrasts(self) -> _Contrasts:
        directions, sizes, _ = np.linalg.svd(self.shares - self.shares.mean(axis=0), full_matrices=False)
        real = sizes > _NO_SPREAD
        return _Contrasts(directions[:, real], np.square(sizes[real]))
