"""A first scenario for a user's feeder, with devices in proportion to its load."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.agents.demand import LOAD
from cosim.errors import InputError, located
from cosim.networks.flow import NetworkError
from cosim.networks.names import FEEDERS
from cosim.scenario.feeders import load_feeder
from cosim.scenario.schema import Scenario
from cosim.simulation.elements.scaling import HOURS_PER_YEAR
from cosim.simulation.plan import Plan
from cosim.simulation.preparation import make_plan, notices

_TIMEZONE = "Europe/Berlin"
_MOST_VEHICLES = 300
_TURBINE_KW = 2050
_MOST_SITES = 20
_LOAD_KW_PER_VEHICLE = 40
_LOAD_SCALES = (1.0, 0.8, 0.6, 0.4, 0.2, 0.1)

_WEEKS = """\
# Devices without a bus spread with the load.
format_version = 1
policies = ["uncontrolled", "price-threshold", "peak-shaving", "volt-watt"]
replications = 20
days = 7
warmup_days = 1
draw_weeks = true
"""
_WHOLE_RECORD = """\
# As written, this is the network as it stands, through the whole of its own profiles.
# To compare policies, give the devices below a count, add "price-threshold", "peak-shaving" or "volt-watt",
# and set replications = 20, days = 7 and draw_weeks = true.
format_version = 1
policies = ["uncontrolled"]
replications = 1
start = {start}
days = {days:.10g}
draw_weeks = false
"""
_PEAK_VALUES = """\
load_scale = {scale}  # its loads also follow the series `load`. At full load its voltages are {low:.3f} to {high:.3f}
coincidence = 1.0  # all loads peak together. If each states its own peak, try 0.6: customers then differ at random
# yearly_energy_kwh = {energy_kwh:.0f}  # scales the loads to what you know they use
# head = {{ file = "head.csv" }}  # or to the measured import of the feeder, step by step
# meters = [{{ file = "meters.csv", unit = "kW" }}]  # a column for each load or generator, by name or index
"""
_OWN_PROFILES = """\
load_scale = 1.0  # a factor on its loads, which follow their own profiles
"""
_TEMPLATE = """\
# docs/reference/scenario.md leads to every key.
# {summary}
{run}seed = 1
timezone = "{timezone}"  # of tariffs, arrivals, and files whose times carry no offset

[network]
feeder = {feeder}
{loads}generators_follow_load = {follow}  # of those that have no series and are not typed as PV or wind
v_min_pu = 0.95
v_max_pu = 1.05

# For your own prices, put these lines under [series.price]. `cosim inspect FILE` shows how a file is read.
#   file = "prices.csv"
#   column = "Price [EUR/MWh]"
#   known_ahead = "day-ahead"
[series.price]

[[vehicles]]
name = "home"
count = {vehicles}
phase = "spread"  # on a three-phase feeder
capacity_kwh = {car_kwh:g}
charger_kw = {car_kw:g}
efficiency = 0.93
arrival_probability = [  # by local hour, from midnight
    0.01, 0, 0, 0, 0, 0, 0, 0, 0, 0.01, 0.01, 0.01,
    0.02, 0.02, 0.03, 0.08, 0.2, 0.35, 0.4, 0.3, 0.2, 0.12, 0.06, 0.03,
]
stay_hours = [[3, 6], [10, 13], [12, 15]]

[[batteries]]
name = "battery"
count = {sites}
capacity_kwh = {battery_kwh:g}
power_kw = {battery_kw:g}

[[pv]]
name = "solar"
count = {sites}
peak_kw = {pv_kw:g}

[[turbines]]
name = "wind"
count = 0  # raise it to add wind
model = "la-haute-borne-1"  # 2,050 kW, with calms and seasons. All share one weather
scale = {turbine_scale:.2g}
"""


@dataclass(frozen=True)
class Starter:
    """The text of a new scenario, and what to tell its user."""

    text: str
    summary: str
    """The yearly energy and the peak that it implies."""
    notices: list[str]


@dataclass(frozen=True)
class _FullLoad:
    """The largest load, without sun or wind, for which the feeder has a solution."""

    scale: float
    low_pu: float
    high_pu: float


def starter(feeder_file: str, folder: Path) -> Starter:
    """Compose the scenario, and check that it can run."""
    plan = _feeder_alone(feeder_file)
    has_profiles = bool(plan.columns.tables)
    has_own_loads = has_profiles or "load" in plan.columns.blends
    full = _FullLoad(1.0, np.nan, np.nan) if has_own_loads else _full_load(plan)
    loads_kw = full.scale * plan.demand.served_kw(plan.expected_year())
    peak_kw = float(loads_kw.max())
    if peak_kw <= 0:
        raise InputError(f"--feeder: {feeder_file} has no load to size devices by. Add its loads.")
    energy_kwh = HOURS_PER_YEAR * float(loads_kw.mean())
    basis = "On their own profiles" if has_own_loads else "On the built-in load shape, all peaking together"
    summary = f"{basis}, the loads use {energy_kwh:,.0f} kWh a year and peak at {peak_kw:,.1f} kW."

    # A circuit's buses are often single houses, which cannot take a device that stands for many.
    has_houses = plan.grid.is_from_script
    customers = np.count_nonzero(plan.demand.customer_share() * plan.grid.energised)
    sites = int(np.clip(customers // 5, 1, _MOST_VEHICLES if has_houses else _MOST_SITES))
    battery_kw = float(f"{0.1 * peak_kw / sites:.2g}")
    vehicles = max(round(peak_kw / _LOAD_KW_PER_VEHICLE), 1)
    cars_per_depot = 1 if has_houses else -(-vehicles // _MOST_VEHICLES)

    def count(devices: int) -> str:
        return f"0  # {devices} would suit this load" if has_profiles else str(devices)

    peak_values = _PEAK_VALUES.format(scale=full.scale, low=full.low_pu, high=full.high_pu, energy_kwh=energy_kwh)
    text = _TEMPLATE.format(
        summary=summary,
        run=_whole_record(plan) if has_profiles else _WEEKS,
        timezone=_TIMEZONE,
        feeder=json.dumps(_as_seen_from(folder, feeder_file), ensure_ascii=False),
        loads=_OWN_PROFILES if has_own_loads else peak_values,
        follow=json.dumps(plan.scenario.network.generators_follow_load),
        vehicles=count(vehicles // cars_per_depot),
        car_kwh=60 * cars_per_depot,
        car_kw=7 * cars_per_depot,
        sites=count(sites),
        battery_kwh=4 * battery_kw,
        battery_kw=battery_kw,
        pv_kw=2 * battery_kw,
        turbine_scale=0.2 * peak_kw / _TURBINE_KW,
    )
    return Starter(text, summary, plan.notices)


def _feeder_alone(feeder_file: str) -> Plan:
    try:
        feeder = load_feeder(feeder_file)
    except NetworkError as error:
        raise InputError(f"--feeder: {error}") from None
    network = {"feeder": feeder_file, "generators_follow_load": bool(len(feeder.net.gen))}
    scenario = Scenario.model_validate({"network": network, "timezone": _TIMEZONE, "draw_weeks": False, "days": 1 / 24})
    with located("--feeder"):
        plan = make_plan(scenario, feeder, [])
    return replace(plan, notices=feeder._notices + notices(plan))


def _full_load(plan: Plan) -> _FullLoad:
    values = np.zeros((len(_LOAD_SCALES), len(plan.demand.series_names)))
    values[:, [LOAD, *set(plan.demand.own_loads.kw.column.tolist())]] = np.array(_LOAD_SCALES)[:, None]
    flow = plan.grid.solve(*plan.feeder_alone(values))
    if not flow.converged.any():
        cure = "Check that it solves in OpenDSS." if plan.grid.is_from_script else "Run pandapower.diagnostic on it."
        raise InputError(f"--feeder: it has no solution even at a tenth of its load. {cure}")
    row = int(flow.converged.argmax())
    return _FullLoad(_LOAD_SCALES[row], np.nanmin(flow.vm_pu[row]), np.nanmax(flow.vm_pu[row]))


def _whole_record(plan: Plan) -> str:
    """From the first midnight of the profiles to their end."""
    edges = plan.columns.tables[0].rows.edges
    first, last = pd.to_datetime(edges[[0, -1]], unit="m", utc=True).tz_convert(_TIMEZONE)
    start = first.ceil("D")
    return _WHOLE_RECORD.format(start=start.date(), days=(last - start) / pd.Timedelta(days=1))


def _as_seen_from(folder: Path, feeder_file: str) -> str:
    if feeder_file in FEEDERS:
        return feeder_file
    try:
        return Path(os.path.relpath(feeder_file, folder)).as_posix()
    except ValueError:  # on another drive
        return Path(feeder_file).resolve().as_posix()
