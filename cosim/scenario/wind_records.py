"""Measured wind in a scenario: a record, and turbines fitted to it."""

import datetime as dt
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from cosim.agents.mmrp import MMRP
from cosim.errors import InputError, located
from cosim.inputs import units
from cosim.inputs.options import ReadOptions
from cosim.inputs.reader import DataFile
from cosim.inputs.wind_fit import Holding, fit_mmrp
from cosim.scenario.bundled import bundled_records
from cosim.scenario.validation import validate


class WindFitSpec(ReadOptions):
    """A record of turbines' power, and how to fit a rate process to it."""

    file: Path
    """A [file](inputs.md), or `la-haute-borne` for the bundled record."""
    columns: list[str] = Field([], max_length=200)
    """One for each turbine. Needed when several hold numbers. One process is fitted to their sum."""
    by: str | None = None
    """In a long table, the column that names the turbine. `columns` then holds the one with its power."""
    unit: units.PowerUnit | None = None
    """If omitted, that of the header, or else kW."""
    period: tuple[dt.date, dt.date] | None = None
    """[first day, day after the last] to fit on. If omitted, all of it."""
    states: int = Field(4, ge=2, le=40)
    """How many power levels."""
    holding: Holding = "equal"
    """`equal` is Wang's (2.1). `per-state` keeps more of the variance."""

    def read(self) -> pd.DataFrame:
        """In kW."""
        path = bundled_records().get(str(self.file), self.file)
        file = DataFile.open(path, self)
        if self.by is None:
            return self._in_kw(file.frame(self.columns or [None]))
        turbines = sorted(file.table.column(self.by).unique())
        picks = (self.model_copy(update={"where": self.where | {self.by: name}}) for name in turbines)
        columns = [self._in_kw(DataFile.of(file.table, pick).frame(self.columns[:1] or [None])) for pick in picks]
        return pd.concat(columns, axis=1).set_axis(turbines, axis=1).sort_index()

    def _in_kw(self, record: pd.DataFrame) -> pd.DataFrame:
        hours = record.index.to_series().diff().median().total_seconds() / 3600
        found = [self.unit or units.unit_in(header) or "kW" for header in record]
        return record * [units.in_kilo(unit) / (hours if units.is_energy(unit) else 1) for unit in found]

    def fit(self, power_kw: pd.DataFrame) -> MMRP:
        with located(str(self.file)):
            return fit_mmrp(farm_power_kw(during(power_kw, self.period)), self.states, self.holding)


def during(record: pd.DataFrame, period: tuple[dt.date, dt.date] | None) -> pd.DataFrame:
    """The part of a record that lies in a period."""
    if period is None:
        return record
    start, end = (pd.Timestamp(day, tz=record.index.tz) for day in period)
    part = record[(record.index >= start) & (record.index < end)]
    if len(part.dropna()) < 2:
        raise InputError(
            f"it has no data from {period[0]} to {period[1]}. "
            f"Choose a period within {record.index[0]:%Y-%m-%d} to {record.index[-1]:%Y-%m-%d}."
        )
    return part


def farm_power_kw(power_kw: pd.DataFrame) -> pd.Series:
    """Missing wherever any turbine is. Standby draw comes from the grid, not from the other turbines."""
    return power_kw.clip(lower=0).sum(axis=1, skipna=False)


def as_table(turbine: MMRP) -> dict[str, Any]:
    """A turbine's process under the keys that a scenario uses."""
    return {key: getattr(turbine, key).tolist() for key in ("rates_kw", "transitions", "holding_hours")}


def expand_fits(document: dict[str, Any], source: str) -> None:
    """Put the fitted numbers in place of each turbine's `fit`, so that the stored scenario needs no record."""
    tables = document.get("turbines")
    for number, table in enumerate(tables if isinstance(tables, list) else []):
        if isinstance(table, dict) and "fit" in table:
            spec = validate(WindFitSpec, table.pop("fit"), source, ("turbines", number, "fit"))
            with located(f"{source}: turbines[{number}].fit"):
                if "rates_kw" in table or "model" in table:
                    raise InputError("the turbine also has a model or rates. Give only one of the three.")
                table |= as_table(spec.fit(spec.read()))
