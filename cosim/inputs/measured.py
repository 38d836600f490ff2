"""A series that a scenario takes from a file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from cosim.agents.profiles import SeriesSpec
from cosim.errors import InputError
from cosim.foundation.quantity import Quantity
from cosim.foundation.spec import NonNegative
from cosim.inputs import units
from cosim.inputs.notes import cautions
from cosim.inputs.options import ReadOptions
from cosim.inputs.reader import DataFile
from cosim.inputs.record import RUNNING_TOTAL_HINT, SHORT_GAP_HOURS, Record

_TYPICAL_YEARS = range(2010, 2036)
_LEAP_DAY = 60


class MeasuredSeries(ReadOptions, SeriesSpec):
    """One column of a [file](inputs.md). A table that has `file` needs no `kind`."""

    kind: Literal["file"] = "file"
    file: Path
    """Relative to the scenario file, or `la-haute-borne` for the bundled wind record."""
    column: str | None = None
    """Its header. Needed when several columns hold numbers."""
    price_per: Literal["kWh", "MWh"] | None = None
    """The unit of a price. Needed unless the column's header names it."""
    unit: units.PowerUnit | None = None
    """The unit of a profile, if its header names none. Energy is per interval."""
    normalise: bool = True
    """Whether a profile is divided by its peak, or else converted to kW. Prices and temperatures never are."""
    max_gap_hours: NonNegative = SHORT_GAP_HOURS
    """Gaps up to this long are bridged by a straight line."""

    def read(self, is_price: bool, timezone: str) -> Record:
        """Prices per kWh, or a profile."""
        series, record = self._as_written(timezone)
        named = units.unit_in(series.name)
        notices = record.notices
        if is_price:
            if not units.is_energy(per := self.price_per or named or ""):
                raise InputError(
                    f'{self.file}: cannot tell the unit of column \'{series.name}\'. Set price_per to "kWh" or "MWh".'
                )
            factor = (0.01 if units.is_in_cents(series.name) and not self.price_per else 1) / units.in_kilo(per)
        else:
            unit = self.unit or named or "kW"
            if units.is_energy(unit):
                if record.only_rises:
                    notices += (f"{record.label}: {RUNNING_TOTAL_HINT}",)
                record = record.per_hour()
            if self.normalise and np.nanmax(record.values) <= 0:
                raise InputError(f"{self.file}: column '{series.name}' has no positive peak. Set normalise = false.")
            factor = 1 / np.nanmax(record.values) if self.normalise else units.in_kilo(unit)
        return replace(record, values=record.values * factor, notices=notices).filled(self.max_gap_hours)

    def read_quantity(self, quantity: Quantity, timezone: str) -> Record:
        """Values that are neither prices nor a profile."""
        series, record = self._as_written(timezone)
        if self.unit or self.price_per:
            raise InputError(f"it holds {quantity}. Remove {'unit' if self.unit else 'price_per'}.")
        if units.unit_in(series.name) or re.search(quantity.other_units, str(series.name), re.IGNORECASE):
            raise InputError(f"{self.file}: column '{series.name}' is not {quantity}. Convert it, or choose another.")
        extremes = self.scale * np.nanmin(record.values), self.scale * np.nanmax(record.values)
        complaint = quantity.complaint(*extremes)
        if complaint:
            raise InputError(
                f"{self.file}: in column '{series.name}', {complaint}. Check its unit, and leave missing values empty."
            )
        return record.filled(self.max_gap_hours)

    def header(self, timezone: str) -> str:
        """Of the column that is read."""
        return str(self._as_written(timezone)[0].name)

    def _as_written(self, timezone: str) -> tuple[pd.Series, Record]:
        file = DataFile.open(self.file, self.model_copy(update={"timezone": self.timezone or timezone}))
        series = file.frame([self.column]).iloc[:, 0]
        if file.times.yearless and not self.year:
            record = Record.from_series(str(self.file), _every_year(series))
            record = replace(record, origins=_minutes_into_year(record.edges[:-1]))
        else:
            record = Record.from_series(str(self.file), series)
        return series, replace(record, notices=notices_of(file, zone_is_given=self.timezone is not None))


def notices_of(file: DataFile, zone_is_given: bool) -> tuple[str, ...]:
    """Those of the reader's assumptions that can change a run's results."""
    return tuple(f"{file.table.path}: {text}" for text in cautions(file.notes, zone_is_given))


def _minutes_into_year(utc_minutes: np.ndarray) -> np.ndarray:
    """A leap day counts as the day before it."""
    times = pd.to_datetime(utc_minutes, unit="m")
    days = times.dayofyear - 1 - (times.is_leap_year & (times.dayofyear >= _LEAP_DAY))
    return np.asarray(1440 * days + 60 * times.hour + times.minute, dtype=np.int64)


def _every_year(series: pd.Series) -> pd.Series:
    """A typical year, laid over many. A leap day repeats the day before it."""
    utc = series.tz_convert("UTC")
    start = series.index[len(series) // 2].year
    utc = utc[(utc.index.month != 2) | (utc.index.day != 29)]
    years = [utc.set_axis(utc.index + pd.DateOffset(years=year - start)) for year in _TYPICAL_YEARS]
    eves = [year[(year.index.month == 2) & (year.index.day == 28) & year.index.is_leap_year] for year in years]
    return pd.concat([*years, *(eve.shift(1, "D") for eve in eves if len(eve))]).sort_index()
