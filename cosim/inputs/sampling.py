"""A record of power as evenly spaced samples."""

import warnings

import numpy as np
import pandas as pd

from cosim.errors import AccuracyWarning, InputError
from cosim.inputs.record import steady_steps

_MOST_OFF_STEP = 0.05
"""The share of spacings that may be shorter than the commonest, as jitter and clock changes make them."""
_MOST_SAMPLES = 50_000_000
_JITTER = 0.25
"""How far a spacing may be from a whole number of steps and still count as that many."""
_MOSTLY = 0.9
_MOST_STANDBY = 0.1
"""As a share of the highest power."""


def step_hours_of(times: pd.DatetimeIndex) -> float:
    """The commonest spacing. Stamps that jitter have none, so the mean of the largest cluster stands for it."""
    spacings_h = np.sort((times[1:] - times[:-1]) / pd.Timedelta(hours=1))
    values_h, counts = np.unique(spacings_h, return_counts=True)
    commonest_h = values_h[counts.argmax()]
    near = np.count_nonzero(np.abs(spacings_h - commonest_h) <= _JITTER * commonest_h)
    if counts.max() >= max(_MOSTLY * near, (1 - _MOSTLY) * len(spacings_h)):
        return float(commonest_h)
    ends = np.searchsorted(spacings_h, spacings_h * (1 + _JITTER) / (1 - _JITTER), side="right")
    first = np.argmax(ends - np.arange(len(ends)))
    return float(spacings_h[first : ends[first]].mean())


def held_through_longer_steps(power_kw: pd.Series) -> pd.Series:
    """Where a sorted record keeps up a multiple of its commonest step, each value is repeated to fill its span."""
    times = power_kw.index
    if not times.is_unique or times.hasnans:
        return power_kw
    step = pd.Timedelta(hours=step_hours_of(times)).round("ms")
    spacings = ((times[1:] - times[:-1]) / step).to_numpy()
    steady = steady_steps(spacings)
    steady = np.append(steady, steady[-1])
    is_longer = (steady > 1) & (steady % 1 == 0) & (np.append(spacings, np.inf) >= steady - 1e-3)
    if not is_longer.any():
        return power_kw
    minutes = step.total_seconds() / 60
    warnings.warn(
        f"From {times[is_longer.argmax()]} the record's step is {steady[is_longer][0] * minutes:g} minutes, and not "
        f"{minutes:g}. Each value there holds until the next.",
        AccuracyWarning,
        stacklevel=4,
    )
    counts = np.where(is_longer, steady, 1).astype(int)
    held_kw = power_kw.repeat(counts)
    steps_in = np.arange(len(held_kw)) - np.repeat(np.cumsum(counts) - counts, counts)
    return held_kw.set_axis(held_kw.index + steps_in * step)


def check_standby(power_kw: pd.Series | pd.DataFrame) -> None:
    """Negative power counts as zero, which is right only for the little that a turbine draws at rest."""
    values_kw = np.nan_to_num(_as_floats(power_kw).to_numpy())
    lowest_kw = values_kw.min(initial=0)
    if -lowest_kw <= _MOST_STANDBY * values_kw.max(initial=0):
        return
    found = f"The record falls to {lowest_kw:,.6g} kW, which is too low for standby power"
    cure = "Give generation as positive, and leave missing values as NaN."
    if values_kw.sum() < 0:
        raise InputError(f"{found}, and its mean is negative. {cure}")
    warnings.warn(f"{found}. It counts as zero all the same. {cure}", AccuracyWarning, stacklevel=3)


def farm_power_kw(power_kw: pd.DataFrame) -> pd.Series:
    """Missing wherever any turbine is. Standby draw comes from the grid, not from the other turbines."""
    check_standby(power_kw)
    return _as_floats(power_kw).clip(lower=0).sum(axis=1, skipna=False)


def check_record(power_kw: pd.Series) -> None:
    """Refuse what is no record of power."""
    if not isinstance(getattr(power_kw, "index", None), pd.DatetimeIndex) or power_kw.count() < 2:
        raise InputError("The record must be a pandas Series of two or more values, indexed by time.")


def even_samples(power_kw: pd.Series) -> tuple[pd.Series, float]:
    """The record with a row for every step, NaN in its gaps and zero for standby power, and that step in hours."""
    check_record(power_kw)
    power_kw = held_through_longer_steps(_as_floats(power_kw).sort_index().clip(lower=0))
    times = power_kw.index
    if times.hasnans or not times.is_unique:
        raise InputError("The record has a time that is missing or comes twice. Give each value its own time.")
    step_hours = step_hours_of(times)
    steps = ((times - times[0]) / pd.Timedelta(hours=step_hours)).to_numpy()
    if np.mean(np.diff(steps) < 0.75) > _MOST_OFF_STEP or steps[-1] > _MOST_SAMPLES:
        raise InputError(
            f"The record's spacing varies: most values lie {60 * step_hours:g} minutes apart, but many do not. "
            "Resample it to one step."
        )
    # Spacings are rounded one by one, so that jitter cannot add up to a gap.
    spacings = np.diff(steps, prepend=0)
    is_whole = (spacings > 0.5) & (np.abs(spacings - spacings.round()) <= _JITTER)
    rows = np.floor(np.cumsum(np.where(is_whole, spacings.round(), spacings)) + 0.5).astype(np.int64)
    even_kw = power_kw.groupby(rows).mean().reindex(range(rows[-1] + 1))
    return even_kw.set_axis(times[0] + pd.to_timedelta(even_kw.index * step_hours, unit="h").round("ms")), step_hours


def _as_floats(power_kw: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    try:
        numbers = power_kw.astype(float)
    except TypeError, ValueError:
        raise InputError("The record must hold only numbers, in kW. Leave missing values as NaN.") from None
    if np.isinf(numbers.to_numpy()).any():
        raise InputError("The record holds an infinite power. Leave missing values as NaN.")
    return numbers
