"""Measured wind in a scenario: a record, and turbines fitted to it."""

import datetime as dt
import hashlib
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, Tag

from cosim.agents.mmrp import MMRP
from cosim.errors import AccuracyWarning, InputError, located, suggestion
from cosim.foundation.once import once_for_each
from cosim.foundation.spec import NUMBER_OR_TEXT
from cosim.inputs import units
from cosim.inputs.measured import notices_of
from cosim.inputs.options import ReadOptions
from cosim.inputs.reader import DataFile
from cosim.inputs.record import steady_steps
from cosim.inputs.sampling import farm_power_kw
from cosim.inputs.weather_fit import fit_weather
from cosim.inputs.wind_fit import Holding, fit_mmrp
from cosim.scenario.bundled import bundled_records
from cosim.scenario.validation import validate

_States = Annotated[
    Annotated[int, Field(ge=2, le=40), Tag("(number)")] | Annotated[Literal["auto"], Tag("(text)")], NUMBER_OR_TEXT
]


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
    states: _States = 4
    """How many power levels. `auto` fits a [weather](own-wind.md#fitting-a-record), with spells and seasons."""
    holding: Holding = "equal"
    """`equal` gives all power levels one holding time. `per-state` gives each its own, and keeps more variance."""

    @property
    def path(self) -> Path:
        return bundled_records().get(str(self.file), self.file)

    def read(self) -> pd.DataFrame:
        """In kW."""
        file = DataFile.open(self.path, self)
        record_kw = self._in_kw(file.frame(self.columns or [None])) if self.by is None else self._by_turbine(file)
        # A fit is made while the scenario loads, before any run can carry a notice.
        for notice in notices_of(file, zone_is_given=self.timezone is not None):
            warnings.warn(notice, AccuracyWarning, stacklevel=2)
        return record_kw

    def _by_turbine(self, file: DataFile) -> pd.DataFrame:
        assert self.by is not None
        turbines = sorted(file.table.column(self.by).unique())
        picks = (self.model_copy(update={"where": self.where | {self.by: name}}) for name in turbines)
        columns = [self._in_kw(DataFile.of(file.table, pick).frame(self.columns[:1] or [None])) for pick in picks]
        return pd.concat(columns, axis=1).set_axis(turbines, axis=1).sort_index()

    def _in_kw(self, record: pd.DataFrame) -> pd.DataFrame:
        spacings = record.index.to_series().diff().dt.total_seconds().to_numpy()[1:]
        steps_h = steady_steps(spacings) / 3600 if len(spacings) else np.ones(1)
        hours = np.append(steps_h, steps_h[-1])[: len(record)]
        found = [self.unit or units.unit_in(header) or "kW" for header in record]
        per_hours = np.column_stack([hours if units.is_energy(unit) else np.ones(len(record)) for unit in found])
        return record * [units.in_kilo(unit) for unit in found] / per_hours

    def fit(self, power_kw: pd.DataFrame) -> MMRP:
        with located(str(self.file)):
            return fit_mmrp(farm_power_kw(during(power_kw, self.period)), self.states, self.holding)

    def fit_weather(self, power_kw: pd.DataFrame) -> dict[str, MMRP]:
        """A turbine for each column, under one weather that is named after the file."""
        with located(str(self.file)):
            return fit_weather(during(power_kw, self.period), f"fitted to {self.file.name}")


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


class TurbineFitSpec(WindFitSpec):
    """The table `fit` of a turbine."""

    turbine: str | None = None
    """With `states = "auto"`, the one column that this turbine stands for. The weather is fitted to all of them."""


def expand_fits(document: dict[str, Any], source: str) -> None:
    """Put the fitted numbers in place of each turbine's `fit`, so that the stored scenario needs no record."""
    tables = document.get("turbines")
    for number, table in enumerate(tables if isinstance(tables, list) else []):
        if isinstance(table, dict) and "fit" in table:
            spec = validate(TurbineFitSpec, table.pop("fit"), source, ("turbines", number, "fit"))
            with located(f"{source}: turbines[{number}].fit"):
                if table.keys() & {"rates_kw", "model", "profile"}:
                    raise InputError("the turbine also has a model, rates or a profile. Give only one of the four.")
                fitted = _fitted_turbine(spec).as_table()
            # Its own weather and seasons go before the fit's.
            table |= fitted | {key: table[key] for key in ("weather", "seasons") if key in table}


def _fitted_turbine(spec: TurbineFitSpec) -> MMRP:
    if spec.turbine is not None and spec.states != "auto":
        raise InputError('turbine picks one of those that share a weather. Set states = "auto", or remove it.')
    settings = spec.model_dump_json(exclude={"turbine"})
    fits = _fits(settings, _digest(spec.path), spec.turbine is not None)
    if spec.turbine not in fits:
        raise InputError(f"turbine: there is no '{spec.turbine}'. {suggestion(str(spec.turbine), map(str, fits))}")
    return fits[spec.turbine]


@once_for_each
def _digest(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:  # the reader says what is wrong
        return ""


@lru_cache(maxsize=64)
def _fits(settings: str, digest: str, by_turbine: bool) -> dict[Any, MMRP]:
    """A fit is slow and small, so it is kept for later runs too. `digest` tells an edited file apart."""
    spec = WindFitSpec.model_validate_json(settings)
    record = spec.read()
    return spec.fit_weather(record) if by_turbine else {None: spec.fit(record)}
