"""A first scenario for a user's feeder, with devices in proportion to its load."""

import json
import os
from pathlib import Path

import numpy as np

from cosim.config.feeders import load_feeder
from cosim.errors import InputError
from cosim.networks.flow import NetworkError
from cosim.networks.names import FEEDERS

_TEMPLATE = """\
# Every key is described in docs/scenario.md. The devices are sized to the feeder's {load_kw:,.0f} kW of load.
# At full load its voltages run from {low:.3f} to {high:.3f} p.u. Devices without a bus spread with the load.
format_version = 1
policies = ["uncontrolled", "price-threshold", "peak-shaving", "volt-watt"]
replications = 20
days = 7
warmup_days = 1
seed = 1
timezone = "Europe/Berlin"  # of tariffs, arrivals, and files whose times carry no offset
draw_weeks = true

[network]
feeder = {feeder}
load_scale = {scale}  # its loads also follow the series `load`
generators_follow_load = {follow}  # if false, its own generators keep their stated output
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
"""
_MOST_VEHICLES = 300


def starter_text(feeder_file: str, folder: Path) -> str:
    try:
        feeder = load_feeder(feeder_file)
    except NetworkError as error:
        raise InputError(f"--feeder: {error}") from None
    grid, follow = feeder._grid, bool(len(feeder.net.gen))
    loads_kw = np.maximum(grid.load_kw, 0) * grid.energised
    if not loads_kw.any():
        raise InputError(f"--feeder: {feeder_file} has no load to size devices by. Add its loads.")
    scales = np.array([1.0, 0.8, 0.6, 0.4, 0.2, 0.1])
    flow = grid.solve(np.outer((1 - scales) * follow, grid.generation_kw), load_scale=scales)
    row = int(flow.converged.argmax())
    load_kw, sites = scales[row] * loads_kw.sum(), int(np.clip(np.count_nonzero(loads_kw) // 5, 1, 20))
    vehicles = max(round(load_kw / 40), 1)
    depot, battery_kw = -(-vehicles // _MOST_VEHICLES), float(f"{0.1 * load_kw / sites:.2g}")
    try:
        path = feeder_file if feeder_file in FEEDERS else Path(os.path.relpath(feeder_file, folder)).as_posix()
    except ValueError:  # on another drive
        path = Path(feeder_file).resolve().as_posix()
    return _TEMPLATE.format(
        load_kw=load_kw,
        low=np.nanmin(flow.vm_pu[row]),
        high=np.nanmax(flow.vm_pu[row]),
        feeder=json.dumps(path, ensure_ascii=False),
        scale=scales[row],
        follow=json.dumps(follow),
        vehicles=vehicles // depot,
        car_kwh=60 * depot,
        car_kw=7 * depot,
        sites=sites,
        battery_kwh=4 * battery_kw,
        battery_kw=battery_kw,
        pv_kw=2 * battery_kw,
    )
