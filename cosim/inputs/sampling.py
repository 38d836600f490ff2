"""A record of power as evenly spaced samples."""

import numpy as np
import pandas as pd

from cosim.errors import InputError

_MOST_OFF_STEP = 0.05
"""The share of spacings that may be shorter than the commonest, as jitter and clock changes make them."""
_MOST_SAMPLES = 50_000_000


def step_hours_of(times: pd.DatetimeIndex) -> float:
    """The commonest spacing."""
    return pd.Series(times[1:] - times[:-1]).mode()[0] / pd.Timedelta(hours=1)


def farm_power_kw(power_kw: pd.DataFrame) -> pd.Series:
    """Missing wherever any turbine is. Standby draw comes from the grid, not from the other turbines."""
    return _as_floats(power_kw).clip(lower=0).sum(axis=1, skipna=False)


def check_record(power_kw: pd.Series) -> None:
    """Refuse what is no record of power."""
    if not isinstance(getattr(power_kw, "index", None), pd.DatetimeIndex) or power_kw.count() < 2:
        raise InputError("The record must be a pandas Series of two or more values, indexed by time.")


def even_samples(power_kw: pd.Series) -> tuple[pd.Series, float]:
    """The record with a row for every step, NaN in its gaps and zero for standby power, and that step in hours."""
    check_record(power_kw)
    power_kw = _as_floats(power_kw).sort_index().clip(lower=0)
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
    rows = np.floor(steps + 0.5).astype(np.int64)
    even_kw = power_kw.groupby(rows).mean().reindex(range(rows[-1] + 1))
    return even_kw.set_axis(times[0] + pd.to_timedelta(even_kw.index * step_hours, unit="h").round("ms")), step_hours


def _as_floats(power_kw: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    try:
        numbers = power_kw.astype(float)
    except (TypeError, ValueError):
        raise InputError("The record must hold only numbers, in kW. Leave missing values as NaN.") from None
    if np.isinf(numbers.to_numpy()).any():
        raise InputError("The record holds an infinite power. Leave missing values as NaN.")
    return numbers
