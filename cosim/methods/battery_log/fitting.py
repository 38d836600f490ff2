"""Fit a battery's efficiency tables to the changes of charge that its measured power brought about.

An error in one reading of the charge enters two changes with opposite signs, and errors of power add up over time.
A fit that ignored the first would waste most of the log, and one that ignored the second would be far too sure of
itself. So this is generalised least squares, with the share of each kind of noise chosen by maximum likelihood.
"""

from dataclasses import dataclass
from math import nan

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded
from scipy.optimize import least_squares, minimize_scalar
from scipy.stats import t as student

from cosim.agents.batteries import BatterySpec
from cosim.errors import InputError
from cosim.foundation.arrays import Flags, Floats
from cosim.methods.battery_log.log import Log, Spans
from cosim.methods.battery_log.replay import NEAR_ZERO, stored_kwh
from cosim.methods.battery_log.settings import Settings

WAYS = {"charge": 1, "discharge": -1}
"""With the sign of their power."""
LOWEST_EFFICIENCY = 0.05
_LEAST_SPARE_READINGS = 5
_LOG_NOISE_RATIOS = (-12.0, 25.0)
"""The range searched for the logarithm of a reading's variance over that which the power adds between two."""
_ROUNDS = 3
"""Of fitting and then learning the noise from the misses."""


class TooShortError(InputError):
    """The log holds too little to fit."""


@dataclass(frozen=True)
class Point:
    """One row of a fitted table."""

    way: str
    power_kw: float
    efficiency: float
    half_width: float
    """Of its 95 % interval."""
    hours: float
    """How long the battery ran near this power."""


@dataclass(frozen=True)
class Fit:
    """A way that the log never takes has no points, and keeps the efficiency that it had."""

    battery: BatterySpec
    points: list[Point]


def fit(battery: BatterySpec, log: Log, settings: Settings) -> Fit:
    """Raises TooShortError if the log cannot bear a table."""
    is_usable = log.is_whole & ~_is_cut_short(battery, log)
    spans = log.spans(is_usable)
    is_used = _rows_within(spans, len(is_usable))
    places = [point for way in WAYS for point in _places(way, battery, log, is_used, settings)]
    spare = len(spans.first) - len(places)
    if not places or spare < _LEAST_SPARE_READINGS:
        raise TooShortError(
            f"{settings.file}: it has {len(spans.first)} usable changes of charge, for a table of {len(places)} rows. "
            "Give a longer log in which the battery follows its set-points, or ask for fewer points."
        )
    measured_kwh = spans.change(log.energy_kwh)

    def misses_kwh(efficiencies: Floats) -> Floats:
        return spans.change(stored_kwh(_with_tables(battery, places, efficiencies), log)) - measured_kwh

    efficiencies = np.full(len(places), 0.9)
    noise = _Noise(spans, log.hours)
    for _ in range(_ROUNDS):
        found = least_squares(
            lambda trial: noise.whitened(misses_kwh(trial)) / battery.capacity_kwh,
            efficiencies,
            bounds=(LOWEST_EFFICIENCY, 1.0),
            gtol=1e-14,
        )
        efficiencies = found.x
        noise.learn(misses_kwh(efficiencies))
    half_widths = student.ppf(0.975, spare) * _standard_errors(found.jac, found.fun @ found.fun / spare)
    points = [
        Point(place.way, place.power_kw, float(efficiency), min(float(half_width), 1.0), place.hours)
        for place, efficiency, half_width in zip(places, efficiencies, half_widths, strict=True)
    ]
    return Fit(_with_tables(battery, places, efficiencies), points)


def _is_cut_short(battery: BatterySpec, log: Log) -> Flags:
    """Rows in which it may have become full or empty. Their mean power is not the one at which it ran."""
    asked_kw = np.clip(log.set_kw, -battery.rated_discharge_kw, battery.power_kw)
    is_read = np.isfinite(log.energy_kwh)
    soc = np.interp(log.edges_h[1:], log.edges_h[is_read], log.energy_kwh[is_read]) if is_read.any() else nan
    soc = soc / battery.capacity_kwh
    is_at_limit = np.where(asked_kw > 0, soc > battery.max_soc - NEAR_ZERO, soc < battery.min_soc + NEAR_ZERO)
    is_running = np.abs(log.power_kw) > NEAR_ZERO * battery.inverter_kw
    return is_at_limit & is_running & (np.abs(log.power_kw) < (1 - NEAR_ZERO) * np.abs(asked_kw))


def _rows_within(spans: Spans, rows: int) -> Flags:
    opened = np.bincount(spans.first, minlength=rows + 1) - np.bincount(spans.end, minlength=rows + 1)
    return np.cumsum(opened)[:-1] > 0


def _places(way: str, battery: BatterySpec, log: Log, is_used: Flags, settings: Settings) -> list[Point]:
    """The rows of one table, as yet without values. There is none at a power near which the battery never ran."""
    resting_kw = NEAR_ZERO * battery.inverter_kw
    power_kw = WAYS[way] * log.power_kw
    asked_kw = WAYS[way] * np.clip(log.set_kw, -battery.rated_discharge_kw, battery.power_kw)
    runs = is_used & (power_kw > resting_kw) & (asked_kw > resting_kw)
    if not runs.any():
        return []
    if settings.table_kw is None:
        levels_kw = np.quantile(np.unique(asked_kw[runs]), np.linspace(0, 1, settings.points), method="nearest")
        table_kw = np.unique([float(f"{level_kw:.3g}") for level_kw in levels_kw])
    else:
        table_kw = np.unique(settings.table_kw)
    places = []
    for row_kw in table_kw:
        hours = float(np.interp(power_kw[runs], table_kw, table_kw == row_kw) @ log.hours[runs])
        if hours > 0:
            places.append(Point(way, float(row_kw), nan, nan, hours))
    return places


def _with_tables(battery: BatterySpec, places: list[Point], efficiencies: Floats) -> BatterySpec:
    tables: dict[str, list[tuple[float, float]]] = {}
    for place, efficiency in zip(places, efficiencies, strict=True):
        tables.setdefault(f"{place.way}_efficiency", []).append((place.power_kw, float(efficiency)))
    return battery.model_copy(update=tables)


def _standard_errors(slopes: Floats, variance: float) -> Floats:
    """Very large for values that the log cannot tell apart, however well it is fitted."""
    _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
    is_blind = strengths < 1e-6 * strengths[0]
    variances = np.where(is_blind, 1e6, variance / np.where(is_blind, 1.0, strengths) ** 2)
    return np.sqrt(variances @ directions**2)


class _Noise:
    """The covariance of the changes of charge, which has three diagonals."""

    def __init__(self, spans: Spans, hours: Floats) -> None:
        from_power = spans.total(hours**2)
        self._from_power = from_power / from_power.mean()
        self._shares_a_reading = np.append(spans.end[:-1] == spans.first[1:], False).astype(float)
        self._set_ratio(0.0)

    def _set_ratio(self, log_ratio: float) -> None:
        from_reading = np.exp(log_ratio)
        bands = np.array([self._from_power + 2 * from_reading, -from_reading * self._shares_a_reading])
        self._root = cholesky_banded(bands / (1 + from_reading), lower=True)

    def whitened(self, misses: Floats) -> Floats:
        """Made independent of each other, and of equal variance."""
        return solve_banded((1, 0), self._root, misses)

    def learn(self, misses: Floats) -> None:
        """Take on the mix of noise that makes these misses most likely."""

        def deviance(log_ratio: float) -> float:
            self._set_ratio(log_ratio)
            variance = max(float(np.mean(self.whitened(misses) ** 2)), np.finfo(float).tiny)
            return len(misses) * np.log(variance) + 2 * np.log(self._root[0]).sum()

        self._set_ratio(minimize_scalar(deviance, bounds=_LOG_NOISE_RATIOS, options={"xatol": 0.05}).x)
