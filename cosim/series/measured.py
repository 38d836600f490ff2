"""A series that a scenario takes from a file."""

import re
from pathlib import Path
from typing import Literal

from cosim.agents.profiles import SeriesSpec
from cosim.errors import InputError
from cosim.series.numbers import Decimal
from cosim.series.reader import read_series
from cosim.series.record import Record


class MeasuredSeries(SeriesSpec):
    """One column of a [file](inputs.md). A table that has `file` needs no `kind`."""

    kind: Literal["file"] = "file"
    file: Path
    """Relative to the scenario file."""
    column: str | None = None
    """Its header. Needed when several columns hold numbers."""
    timezone: str | None = None
    """The zone of times that carry no offset. If omitted, the scenario's."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February. Needed only when the file leaves it open."""
    decimal: Decimal | None = None
    """The decimal mark. Needed only when the file leaves it open."""
    price_per: Literal["kWh", "MWh"] | None = None
    """The unit of a price. Needed unless the column's header names it."""
    normalise: bool = True
    """Whether a profile is divided by its highest value. Prices never are."""

    def read(self, is_price: bool, timezone: str) -> Record:
        """Prices per kWh, or a profile."""
        series = read_series(
            self.file, self.column, self.timezone or timezone, day_first=self.day_first, decimal=self.decimal
        )
        if is_price:
            units = set(re.findall(r"[km]wh", str(series.name).lower()))
            in_cents = re.search(
                r"(?<![a-z])(c|ct|cents?|p|pence|øre|öre)\W*(per)?\W*kwh", str(series.name).lower().replace("_", " ")
            )
            if self.price_per is None and (len(units) != 1 or in_cents):
                raise InputError(
                    f"{self.file}: cannot tell the unit of column '{series.name}'. "
                    'Set price_per to "kWh" or "MWh", and scale = 0.01 if it is in cents.'
                )
            series = series / (1000 if (self.price_per or units.pop()).lower() == "mwh" else 1)
        elif self.normalise:
            if series.max() <= 0:
                raise InputError(f"{self.file}: column '{series.name}' has no positive peak. Set normalise = false.")
            series = series / series.max()
        return Record.from_series(str(self.file), series)
