"""A table with a column for each load or generator: smart-meter data, or what pandapower's `DFData` holds."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from cosim.errors import InputError, listing
from cosim.foundation.arrays import Floats
from cosim.foundation.once import once
from cosim.foundation.spec import NonNegative
from cosim.inputs import units
from cosim.inputs.measured import notices_of
from cosim.inputs.numbers import parse_numbers
from cosim.inputs.options import ReadOptions
from cosim.inputs.profiles import in_intervals, intervals
from cosim.inputs.reader import DataFile
from cosim.inputs.record import RUNNING_TOTAL_HINT, SHORT_GAP_HOURS, Record
from cosim.inputs.table import plain

ElementTable = Literal["load", "asymmetric_load", "motor", "ward", "xward", "sgen", "asymmetric_sgen", "gen", "storage"]
_COUNTER_HEADERS = ("", "unnamed: 0", "index", "step", "time step", "timestep", "time", "t")


class MeterSpec(ReadOptions):
    """A [table with a column for each element](own-network.md#your-own-series)."""

    file: Path
    """Relative to the scenario file."""
    table: ElementTable | None = None
    """The pandapower table whose elements the columns are. If omitted, any by name, and `load` by index."""
    match: Literal["name", "index"] | None = None
    """What the headers hold. Needed only where they could be either."""
    unit: units.PowerUnit | units.ReactiveUnit | Literal["share"] | None = None
    """Needed unless the headers name it. Energy is per interval. `share` is of each element's stated power."""
    by: str | None = None
    """In a long table with one column of values, the column that names the element of each row."""
    scale: float = 1.0
    """A factor on every value. Loads count what they draw as positive, and generators what they feed in."""
    apply_scaling: bool | None = None
    """Whether each element's `scaling` multiplies its column, as in pandapower. Needed where one is not 1."""
    max_gap_hours: NonNegative = SHORT_GAP_HOURS
    """Gaps up to this long are bridged by a straight line."""

    def read(self, timezone: str) -> Readings:
        zone = self.timezone or timezone
        read = self._dated if self.start is None else self._undated
        frame, notices = once(("readings", self.model_dump_json(exclude={"scale"}), zone), partial(read, zone))
        times = intervals(str(self.file), frame.index)
        values = in_intervals(frame.to_numpy(float) * self.scale, times)
        return Readings(self, tuple(map(str, frame.columns)), values, replace(times, notices=notices), zone)

    def _dated(self, zone: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
        file = DataFile.open(self.file, self.model_copy(update={"timezone": zone}))
        headers = [str(cells.name) for cells in file.number_columns()]
        if not headers:
            raise InputError(f"{self.file}: no column holds numbers. Remove units and text from the values.")
        if self.by is not None:
            return self._from_long(file), notices_of(file, zone_is_given=self.timezone is not None)
        if file.group is not None:
            cure = file.cure_of_long_table(f'set by = "{file.group.name}".')
            raise InputError(f"{self.file}: several rows have one time. {cure}")
        frame = file.frame(headers)
        notices = notices_of(file, zone_is_given=self.timezone is not None)
        known = {*headers, *file.times.columns, *self.where}
        wordy = [str(header) for header in file.table.cells.columns if header not in known]
        if wordy:
            notices += (f"{self.file}: columns that hold no numbers were left out: {listing(wordy)}.",)
        return frame, notices

    def _from_long(self, file: DataFile) -> pd.DataFrame:
        names = file.table.column(self.by or "")
        values = [str(cells.name) for cells in file.number_columns() if cells.name != names.name]
        if len(values) != 1:
            raise InputError(f"{self.file}: with by, one column must hold the values, and {len(values)} hold numbers.")
        unit = units.unit_at_end(f" {values[0]}")
        columns = {}
        for name, cells in file.table.cells.groupby(names, sort=False):
            own = DataFile.of(replace(file.table, cells=cells), file.options)
            columns[f"{name} [{unit}]" if unit else name] = own.frame(values).iloc[:, 0]
        return pd.concat(columns, axis=1).sort_index()

    def _undated(self, zone: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
        # Headers may be the elements' numbers, so nothing but its place tells the header from the data.
        header_row = 1 if self.header_row is None else self.header_row
        file = DataFile.open(self.file, self.model_copy(update={"timezone": zone, "header_row": header_row}))
        cells = file.table.cells
        if plain(cells.columns[0]) in _COUNTER_HEADERS:
            cells = cells.iloc[:, 1:]
        separator = file.table.separator
        columns = [
            parse_numbers(self.file, column, cells, separator, self.decimal, file.notes) for _, column in cells.items()
        ]
        return pd.concat(columns, axis=1).set_axis(file.times.starts), notices_of(file, zone_is_given=False)


@dataclass(frozen=True)
class Readings:
    """A table of meters as it was read, in its own units."""

    spec: MeterSpec
    headers: tuple[str, ...]
    values: Floats
    """[intervals, columns]."""
    times: Record
    timezone: str

    def unit_of(self, column: int) -> str:
        header = self.headers[column]
        unit = self.spec.unit or units.unit_at_end(header)
        if unit is None:
            raise InputError(
                f"{self.spec.file}: cannot tell the unit of column '{header}'. Set unit to kW, to kWh for the energy "
                "of each interval, to MW for pandapower's own tables, or to share for shares of each stated power."
            )
        return unit.lower()

    def record_of(self, column: int) -> Record:
        """In kW, in kvar or as a share, with its short gaps bridged."""
        unit = self.unit_of(column)
        label = f"{self.spec.file}, column '{self.headers[column]}'"
        record = Record(label, self.times.edges, self.values[:, column])
        if np.isnan(record.values).all():
            raise InputError(f"{label}: it is empty. Remove it, or fill it.")
        if unit != "share":
            record = replace(record, values=record.values * units.in_kilo(unit))
        if units.is_energy(unit):
            if record.only_rises:
                raise InputError(f"{label}: {RUNNING_TOTAL_HINT}")
            record = record.per_hour()
        return record.filled(self.spec.max_gap_hours)
