"""Seasons of the wind. They change how often it is strong, so a calm stays a calm and no turbine passes its rating."""

import numpy as np

from cosim.foundation.arrays import Floats

MONTH_HOURS: Floats = 24 * np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_STEEPEST_TILT = 16.0
_HALVINGS = 40
_WORST_MISS = 1e-6


def monthly_generators(generator: Floats, power_kw: Floats, seasons: Floats) -> Floats:
    """[months, states, states]: the chain, tilted until its mean power is each month's factor times the year's.

    A tilt of t speeds up each jump by e^(t d / 2), where d is its rise in power as a share of the whole range.
    """
    if not np.ptp(power_kw):
        raise ValueError("seasons need states of different power. Remove them")
    rises = (power_kw - power_kw[:, None]) / np.ptp(power_kw)
    wanted_kw = seasons * (_shares(generator[None])[0] @ power_kw)
    low = np.full(len(seasons), -_STEEPEST_TILT)
    high = np.full(len(seasons), _STEEPEST_TILT)
    for _ in range(_HALVINGS):
        tilts = (low + high) / 2
        tilted = _with_diagonal(generator * np.exp(tilts[:, None, None] * rises / 2))
        excess_kw = _shares(tilted) @ power_kw - wanted_kw
        low = np.where(excess_kw < 0, tilts, low)
        high = np.where(excess_kw < 0, high, tilts)
    month = int(np.abs(excess_kw).argmax())
    if abs(excess_kw[month]) > _WORST_MISS * power_kw.max():
        raise ValueError(
            f"seasons: month {month + 1} needs {seasons[month]:.3g} times the year's mean power, "
            "which these states cannot give. Bring the months closer together"
        )
    return tilted


def _with_diagonal(generators: Floats) -> Floats:
    staying = np.eye(generators.shape[-1])
    jumps = generators * (1 - staying)
    return jumps - staying * jumps.sum(axis=2, keepdims=True)


def _shares(generators: Floats) -> Floats:
    balances = generators.transpose(0, 2, 1).copy()
    balances[:, -1] = 1
    totals = np.zeros((*generators.shape[:2], 1))
    totals[:, -1] = 1
    return np.linalg.solve(balances, totals)[..., 0].astype(float)
