"""The year of a file that has none, or whose months come from different years."""

import pandas as pd

from cosim.errors import InputError
from cosim.inputs.notes import Note, NoteKind, no_effect
from cosim.inputs.stamps import assemble
from cosim.inputs.table import Table

_STAND_IN_YEAR = 2023
_DAYS_A_YEAR = 365.2425


def in_their_year(
    table: Table, dates: pd.Series, has_year: bool, year: int | None, notes: list[Note]
) -> tuple[pd.Series, bool]:
    """The dates, with a typical year's moved into one year, and whether they are those of a typical year."""
    is_expected = table.site is not None or year is not None
    is_stitched = has_year and (_is_stitched(dates) or (is_expected and _has_a_year_for_each_month(dates)))
    # A weather file may give a typical year under any one year's number.
    is_movable = table.site is not None and year is not None and dates.dt.year.nunique() == 1
    if has_year and not is_stitched and not is_movable:
        if year is not None:
            notes.append(no_effect("year", f"the file states its own, from {dates.min().year}"))
        return dates, False

    month = dates.dt.month
    day = dates.dt.day
    has_leap_day = bool(((month == 2) & (day == 29)).any())
    chosen = year or _STAND_IN_YEAR + has_leap_day
    # The last hour of a year may be stamped with the first midnight of the next.
    years = chosen + (month.diff() == -11).cumsum() if is_stitched else pd.Series(chosen, dates.index)
    moved = assemble(years, month, day)
    if moved.isna().any():
        raise InputError(
            f"{table.path}, line {moved.isna().idxmax()}: {chosen} has no 29 February. Set year to a leap year."
        )
    if is_stitched:
        text = f"The months come from different years, so they were taken as a typical year, and put in {chosen}."
        notes.append(Note(NoteKind.ROUTINE if table.site or year else NoteKind.CAUTION, text))
    elif is_movable and has_year:
        notes.append(Note(NoteKind.ROUTINE, f"The dates were moved from {dates.iloc[0].year} to {chosen}."))
    elif year is None:
        notes.append(Note(NoteKind.ROUTINE, f"The file has no year, so {chosen} stands in. Set year for another."))
    return moved, True


def _has_a_year_for_each_month(dates: pd.Series) -> bool:
    """As an excerpt from a typical year has."""
    years = dates.dt.year
    months = dates.dt.month
    return years.nunique() > 1 and months.is_monotonic_increasing and bool((years.groupby(months).nunique() == 1).all())


def _is_stitched(dates: pd.Series) -> bool:
    """Whether the rows run on through at most one year, but for leaps of whole years where a month begins."""
    days = dates.diff().dt.days
    leaps = days.abs() > 360
    if not leaps.any() or leaps.mean() >= 0.5:
        return False
    onward_days = days - (days / _DAYS_A_YEAR).round() * _DAYS_A_YEAR
    begins_month = (dates.dt.day == 1) | (dates.dt.month != dates.dt.month.shift())
    is_seamless = (begins_month & (onward_days.abs() < 3))[leaps].all()
    years_of_a_month = dates.dt.year[dates.dt.day > 1].groupby(dates.dt.month).nunique()
    return bool(is_seamless and (years_of_a_month <= 1).all())
