"""A series that a scenario takes from a file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from cosim.agents.profiles import SeriesSpec
from cosim.errors import InputError, listing
from cosim.foundation.quantity import Quantity
from cosim.foundation.spec import NonNegative
from cosim.inputs import units
from cosim.inputs.money import Money, can_only_be_whole
from cosim.inputs.notes import Note, NoteKind, cautions
from cosim.inputs.options import ReadOptions
from cosim.inputs.panels import Panels, pv_power
from cosim.inputs.prices import PriceUnit, price_unit_in, price_unit_of
from cosim.inputs.reader import DataFile
from cosim.inputs.record import RUNNING_TOTAL_HINT, SHORT_GAP_HOURS, Record
from cosim.inputs.rows import is_workbook
from cosim.inputs.sunlight import is_irradiance
from cosim.inputs.text import harmless_guess

_TYPICAL_YEARS = range(2010, 2036)
_LEAP_DAY = 60
_SCALE_OF_CENTS = 0.02
"""A scale below this was probably written to turn cents into whole currency."""


class MeasuredSeries(ReadOptions, SeriesSpec):
    """One column of a [file](inputs.md). A table that has `file` needs no `kind`."""

    kind: Literal["file"] = "file"
    file: Path
    """Relative to the scenario file, or `la-haute-borne` for the bundled wind record."""
    column: str | None = None
    """The header of the column to read. Needed when several columns hold numbers."""
    price_per: Literal["kWh", "MWh"] | None = None
    """The unit of a price. Needed unless the column's header names it."""
    price_in: str | None = None
    """The [money](units-and-encodings.md#prices) of a price, such as `"EUR"` or `"cent"`. Needed for an unknown one."""
    unit: units.PowerUnit | None = None
    """The unit of a profile, if its header names none. Energy is per interval."""
    normalise: bool = True
    """Whether a profile is divided by its peak, or else converted to kW. Prices and temperatures never are."""
    panels: Panels | None = None
    """Turns a [weather file](pv-from-weather.md) into kW for each kW of PV, which is never divided by its peak."""
    max_gap_hours: NonNegative = SHORT_GAP_HOURS
    """Gaps up to this long are bridged by a straight line."""

    def read(self, is_price: bool, timezone: str, currency: str = "EUR") -> Record:
        """Prices per kWh in whole currency, or a profile. `currency` is the scenario's."""
        if self.panels and is_price:
            raise InputError("it is a price, and not PV power. Remove panels.")
        file = self._opened(timezone)
        if not (is_price or self.column or self.panels):
            _check_is_no_weather(file)
        series, record = self._as_written(file)
        header = str(series.name)
        record = self._as_prices(file, header, record, currency) if is_price else self._as_profile(file, header, record)
        return record.filled(self.max_gap_hours)

    def _as_profile(self, file: DataFile, header: str, record: Record) -> Record:
        if self.price_in:
            raise InputError("it is a profile, and not a price. Remove price_in.")
        if self.panels:
            return record
        notices = record.notices
        if is_irradiance(header):
            notices += (
                f"{self.file}: column '{header}' looks like irradiance, and is used as if it were power, without "
                "tilt, heat or losses. For PV power, set panels in place of column, as in panels = { tilt_deg = 30 }.",
            )
        unit = self.unit or units.unit_in(header)
        if unit is None:
            unit = units.unit_in_cells(file.table.cells)
            if unit and not self.normalise:
                notices += (f"{self.file}: '{header}' was read in {unit}, as its rows state. Set unit for another.",)
        unit = unit or "kW"
        if units.is_energy(unit):
            if record.only_rises:
                notices += (f"{record.label}: {RUNNING_TOTAL_HINT}",)
            record = record.per_hour()
        if self.normalise and np.nanmax(record.values) <= 0:
            raise InputError(f"{self.file}: column '{header}' has no positive peak. Set normalise = false.")
        factor = 1 / np.nanmax(record.values) if self.normalise else units.in_kilo(unit)
        return replace(record, values=record.values * factor, notices=notices)

    def _as_prices(self, file: DataFile, header: str, record: Record, currency: str) -> Record:
        stated = price_unit_of(file.table, header, currency)
        per = self.price_per or stated.per
        if per is None:
            cure = 'Set price_per to "kWh" or "MWh".'
            if not (stated.money or self.price_in):
                cure += ' If it is in cents, pence or the like, also set price_in = "cent".'
            raise InputError(f"{self.file}: cannot tell the unit of column '{header}'. {cure}")
        per_kwh = record.values / units.in_kilo(per)
        said = list[str]()
        if self.price_in:
            money = self._named_money(currency)
        else:
            money = self._money_of_file(header, stated, float(np.nanmedian(np.abs(per_kwh))), currency, said)
        if stated.per and stated.per != per.lower():
            said.append(f"column '{header}' was read per {per}, as price_per says, although the file says otherwise.")
        if self.price_in and stated.money and stated.money.share != money.share:
            said.append(f"column '{header}' was read in {money}, as price_in says, although the file says otherwise.")
        if not money.belongs_to(currency):
            said.append(
                f"its prices are in {money}, but market.currency is {currency}, and no rate of exchange is applied. "
                "Set market.currency, or give the rate as scale and confirm it with "
                f'price_in = "{currency if money.share == 1 else "cent"}".'
            )
        notices = record.notices + tuple(f"{self.file}: {sentence}" for sentence in said)
        return replace(record, values=record.values * (money.share / units.in_kilo(per)), notices=notices)

    def _named_money(self, currency: str) -> Money:
        money = price_unit_in(f"[{self.price_in}/kWh]", currency).money
        if money is None:
            raise InputError(f"price_in: '{self.price_in}' is not a known unit of money. {_ask_money(currency)}.")
        return money

    def _money_of_file(
        self, header: str, stated: PriceUnit, typical_per_kwh: float, currency: str, said: list[str]
    ) -> Money:
        """Where the header leaves a doubt, the level of the prices may settle it. That is added to `said`."""
        money = stated.money or Money(())
        if stated.unknown:
            doubt = f"in column '{header}', '{stated.unknown}' is not a known unit of money"
        elif money.share == 1:
            return money
        elif (self.price_per or stated.per or "").lower() != "kwh":
            doubt = f"column '{header}' seems to be in {money}, but not per kWh"
        elif 0 < self.scale < _SCALE_OF_CENTS:
            said.append(
                f"column '{header}' is in {money}, and scale = {self.scale:g} was taken to convert them, so they were "
                'not divided by 100 as well. To apply both, set price_in = "cent".'
            )
            return Money(money.currencies)
        else:
            return money
        if not can_only_be_whole(typical_per_kwh * abs(self.scale), currency):
            raise InputError(f"{self.file}: {doubt}. {_ask_money(currency)}, and use scale for any other factor.")
        said.append(f"{doubt}. Its level fits whole {currency}, so it was read so. {_ask_money(currency)}.")
        return Money(())

    def read_quantity(self, quantity: Quantity, timezone: str) -> Record:
        """Values that are neither prices nor a profile."""
        series, record = self._as_written(self._opened(timezone))
        needless = [key for key in ("unit", "price_per", "price_in", "panels") if getattr(self, key)]
        if needless:
            raise InputError(f"it holds {quantity}. Remove {needless[0]}.")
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
        return str(self._as_written(self._opened(timezone))[0].name)

    def _opened(self, timezone: str) -> DataFile:
        options = self.model_copy(update={"timezone": self.timezone or timezone})
        names = [self.column or "", *self.time, *self.where, *self.where.values()]
        may_guess = self.encoding is None and "".join(names).isascii() and not is_workbook(self.file)
        guessed = harmless_guess(self.file) if may_guess else None
        if guessed:
            options = options.model_copy(update={"encoding": guessed.guess})
        file = DataFile.open(self.file, options)
        if self.panels and self.stamp is None and file.times.are_mid_hour_samples:
            file = DataFile.open(self.file, options.model_copy(update={"stamp": "middle"}))
        if guessed:
            file.notes.append(Note(NoteKind.CAUTION, f"{guessed.doubt} Set encoding to confirm or change it."))
        return file

    def _series(self, file: DataFile) -> pd.Series:
        if self.panels is None:
            return file.frame([self.column]).iloc[:, 0]
        needless = [key for key in ("column", "unit", "price_per") if getattr(self, key)]
        if needless:
            raise InputError(f"panels finds its own columns and their units. Remove {needless[0]}.")
        return pv_power(file, self.panels)

    def _as_written(self, file: DataFile) -> tuple[pd.Series, Record]:
        series = self._series(file)
        if file.times.yearless and not self.year:
            record = Record.from_series(str(self.file), _every_year(series))
            record = replace(record, origins=_minutes_into_year(record.edges[:-1]))
        else:
            record = Record.from_series(str(self.file), series)
        return series, replace(record, notices=notices_of(file, zone_is_given=self.timezone is not None))


def notices_of(file: DataFile, zone_is_given: bool) -> tuple[str, ...]:
    """Those of the reader's assumptions that can change a run's results."""
    return tuple(f"{file.table.path}: {text}" for text in cautions(file.notes, zone_is_given))


def _ask_money(currency: str) -> str:
    return f'Set price_in to "{currency}" for whole currency, or to "cent" for hundredths'


def _check_is_no_weather(file: DataFile) -> None:
    """The reader's own advice, to choose a column, would lead to irradiance as power."""
    if not any(map(is_irradiance, file.table.cells.columns)):
        return
    headers = [str(cells.name) for cells in file.number_columns()]
    if len(headers) > 1:
        raise InputError(
            f"{file.table.path}: it holds weather. For PV power, set panels, as in panels = {{ tilt_deg = 30 }}. "
            f"Otherwise set column to one of {listing(map(repr, headers))}."
        )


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
