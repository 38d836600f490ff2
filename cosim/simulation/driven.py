"""What series bring to loads, generators and stores in the long run. All worlds share it, so it foretells none."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.agents.chance import Chance
from cosim.agents.community import Community
from cosim.agents.mmrp import MMRP
from cosim.agents.placement import Placement
from cosim.agents.world import Device
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.foundation.once import once
from cosim.inputs.record import Record
from cosim.inputs.weather_fit import fit_spells
from cosim.scenario.schema import Scenario
from cosim.simulation.elements.columns import Columns
from cosim.simulation.plan import Plan


def _peak(name: str, scenario: Scenario, records: Mapping[str, Record]) -> float:
    series = scenario.series[name]
    peak = float(np.nanmax(records[name].values)) if name in records else series.peak
    return peak * series.scale


def series_peaks(scenario: Scenario, records: Mapping[str, Record], columns: Columns) -> Floats:
    """As `Demand.series_peaks`. The network's own series are shares of a peak, and a fitted load is one of its own."""
    peaks = np.ones(len(columns.names))
    for name in scenario.series:
        if name != "load" or not scenario.network.head:
            peaks[columns.names.index(name)] = _peak(name, scenario, records)
    for column in range(len(peaks) - len(columns.customers), len(peaks)):
        peaks[column] = peaks[columns.leaders[column]]
    return np.where(peaks > 0, peaks, 1.0)


def with_ratings(placement: Placement, scenario: Scenario, records: Mapping[str, Record]) -> Placement:
    """The devices, with each turbine and PV plant that follows a named series rated for that series' peak."""

    def rated(generator: Device[Any]) -> Device[Any]:
        name = generator.spec.profile
        if name not in scenario.series:
            return generator
        return replace(generator, spec=generator.spec.rated_for(_peak(name, scenario, records)))

    return placement.replacing(
        wind=[rated(turbine) for turbine in placement.wind], pv=[rated(plant) for plant in placement.pv]
    )


def with_stand_ins(plan: Plan) -> Plan:
    """The plan, with a `stand_in` for each store that PV or a measured wind feeds."""
    if not any(store.drives for store in plan.placement.ces):
        return plan
    year = plan.calendar.first_year()
    values = plan.series(year, Chance(plan.scenario.seed, 0), "a typical year")
    times = pd.to_datetime(year.utc_minutes, unit="m")

    def completed(store: Community) -> Community:
        if not store.drives:
            return store
        power_kw = pd.Series(store.driven_kw(values, plan.demand.series_names), times)
        if not power_kw.count():
            raise InputError(f"ces '{store.name}': its series have no data in the year from start. Move start.")
        key = ("stand-in", hashlib.sha256(pd.util.hash_pandas_object(power_kw).to_numpy().tobytes()).digest())
        return replace(store, stand_in=once(key, partial(_stand_in, power_kw)))

    return replace(plan, placement=plan.placement.replacing(ces=[completed(store) for store in plan.placement.ces]))


def _stand_in(power_kw: pd.Series) -> MMRP:
    try:
        return fit_spells(power_kw, seasonal=False)
    except InputError:  # it is steady, or too short to show how it varies
        return MMRP([np.nanmean(power_kw)], [[1.0]], 1.0)
