"""Running figures of the feeder and the grid's bill, one record for each world.

Every sum grows one step at a time, so no figure depends on how steps and worlds are grouped into blocks.
"""

from math import inf

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.foundation.arrays import Flags, Floats, Indices, Records, record_type
from cosim.foundation.compiling import lean, piece
from cosim.simulation.watch import FULL_PERCENT

_TALLY = record_type(
    "losses_kwh import_kwh export_kwh violation_hours overload_hours diverged_steps v_min_pu v_max_pu peak_import_kw "
    "max_loading_percent supplied_hours mean_kw spread grid_bill loads_bill"
)
"""`spread` is the time integral of the squared deviation of the import from `mean_kw`."""

LOWEST, HIGHEST, MOST_LOADED = range(3)
"""The ways in which a step can be extreme."""


def new_tally(worlds: int) -> Records:
    """The figures before any step."""
    tally = np.zeros(worlds, _TALLY)
    tally["v_min_pu"] = inf
    for name in ("v_max_pu", "peak_import_kw", "max_loading_percent"):
        tally[name] = -inf
    return tally


@piece
def _billed(kwh: float, series: Floats) -> float:
    return kwh * series[PRICE if kwh > 0 else SELL_PRICE]


@lean
def read_meters(
    meter_kwh: Floats, bus: Indices, hours: Floats, series: Floats, p_kw: Floats, drawn_kwh: Floats, bills: Floats
) -> None:
    """Empty one kind's meters, [snapshots, devices], into its buses' mean power, its total and its owners' bills.

    Every meter pays the buying price for what it draws in a step, and earns the selling price otherwise.
    """
    for snapshot in range(len(hours)):
        per_hour = 1 / hours[snapshot] if hours[snapshot] > 0 else 0.0
        bought_kwh = sold_kwh = 0.0
        for device in range(len(bus)):
            kwh = meter_kwh[snapshot, device]
            if kwh != 0:
                meter_kwh[snapshot, device] = 0.0
                p_kw[snapshot, bus[device]] += kwh * per_hour
                bought_kwh += max(kwh, 0.0)
                sold_kwh += min(kwh, 0.0)
        drawn_kwh[snapshot] = bought_kwh + sold_kwh
        bills[snapshot % len(bills)] += _billed(bought_kwh, series[snapshot]) + _billed(sold_kwh, series[snapshot])


@lean
def add_energy(
    tally: Records, hours: Floats, import_kw: Floats, losses_kw: Floats, devices_kwh: Floats, series: Floats
) -> None:
    """Book each snapshot's import, losses and bills."""
    for snapshot in range(len(hours)):
        supplied_h = hours[snapshot]
        if supplied_h == 0:
            continue
        own = tally[snapshot % len(tally)]
        import_kwh = import_kw[snapshot] * supplied_h
        losses_kwh = losses_kw[snapshot] * supplied_h
        own.losses_kwh += losses_kwh
        own.import_kwh += max(import_kwh, 0.0)
        own.export_kwh += max(-import_kwh, 0.0)
        own.grid_bill += _billed(import_kwh, series[snapshot])
        own.loads_bill += _billed(import_kwh - losses_kwh - devices_kwh[snapshot], series[snapshot])
        own.peak_import_kw = max(own.peak_import_kw, import_kw[snapshot])

        # Welford's update of a weighted mean and spread.
        own.supplied_hours += supplied_h
        deviation_kw = import_kw[snapshot] - own.mean_kw
        own.mean_kw += deviation_kw * (supplied_h / own.supplied_hours)
        own.spread += supplied_h * deviation_kw * (import_kw[snapshot] - own.mean_kw)


@lean
def add_limits(
    tally: Records,
    hours: Floats,
    solved: Flags,
    v_min_pu: Floats,
    v_max_pu: Floats,
    loading_percent: Floats,
    low_pu: float,
    high_pu: float,
    records_at: Indices,
) -> None:
    """`records_at`, [worlds, 3], gets the snapshot of each new extreme."""
    for snapshot in range(len(hours)):
        world = snapshot % len(tally)
        own = tally[world]
        if not solved[snapshot]:
            own.diverged_steps += hours[snapshot] > 0
            own.violation_hours += hours[snapshot]
            continue
        if v_min_pu[snapshot] < low_pu or v_max_pu[snapshot] > high_pu:
            own.violation_hours += hours[snapshot]
        if loading_percent[snapshot] > FULL_PERCENT:
            own.overload_hours += hours[snapshot]
        if v_min_pu[snapshot] < own.v_min_pu:
            own.v_min_pu = v_min_pu[snapshot]
            records_at[world, LOWEST] = snapshot
        if v_max_pu[snapshot] > own.v_max_pu:
            own.v_max_pu = v_max_pu[snapshot]
            records_at[world, HIGHEST] = snapshot
        if loading_percent[snapshot] > own.max_loading_percent:
            own.max_loading_percent = loading_percent[snapshot]
            records_at[world, MOST_LOADED] = snapshot
