"""Carry out a plan's first hour, step by step, in whatever wind comes.

A hard reserve does the tracking. With the reserve at the planned level and the output wide open, the store goes to
that level and then passes every gust straight through, which wears nothing.
"""

from typing import TYPE_CHECKING

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats
from cosim.methods.ces_dispatch.rolling.ahead import beyond_limits_pu

if TYPE_CHECKING:
    from cosim.methods.ces_dispatch.rolling.planner import FirstHour

_RUNGS = 8
"""Outputs that are tried on the feeder, on each side of the planned one."""
_PU_PER_PEAK_KW = 1e-9
"""The peak counts, but for less than any limit."""
_AS_GOOD_PU = 1e-9


def track(view: View, plan: FirstHour, steps_done: int, margin_pu: float) -> tuple[SetPoints, float]:
    """The set-points of this step, and how far the feeder is beyond its limits at the best of outputs."""
    site = view.site
    stores = view.ces
    progress = min((steps_done + 1) * site.step_hours, 1)
    # Rising is left to the wind, and falling is spread over the hour.
    level_kwh = np.maximum(plan.start_kwh + progress * (plan.end_kwh - plan.start_kwh), plan.end_kwh)
    level_kwh = np.maximum(level_kwh, plan.floor_kwh)
    least_kw, most_kw, beyond_pu = _safe_outputs(view, plan, margin_pu)
    most_kw = np.where(plan.holds_back, np.clip(plan.output_kw, least_kw, most_kw), most_kw)

    # Where the feeder needs some output, a lull must not stop it. So the store gives way, down to its floor.
    is_needed = least_kw > 0
    output_kw = np.where(is_needed, np.clip(plan.output_kw, least_kw, most_kw), most_kw)
    reserve_kwh = np.where(is_needed, plan.floor_kwh, _reserve_to_reach_kwh(view, plan, level_kwh))

    # A soft reserve holds nothing back, so the output itself must aim at the level and spare the floor.
    specs = [store.spec for store in site.devices.ces]
    is_soft = np.array([spec.reservation == "soft" for spec in specs])
    aimed_kw = (plan.wind_kw + (stores.energy_kwh - level_kwh) / site.step_hours) * stores.discharge_efficiency
    overflow_kw = stores.wind_kw - (stores.capacity_kwh - stores.energy_kwh) / site.step_hours
    aimed_kw = np.maximum(aimed_kw, overflow_kw * stores.discharge_efficiency)
    spare_kw = (
        plan.sure_wind_kw + (stores.energy_kwh - plan.floor_kwh) / site.step_hours
    ) * stores.discharge_efficiency
    soft_kw = np.clip(np.minimum(np.maximum(aimed_kw, least_kw), spare_kw), 0, most_kw)
    set_points = SetPoints(
        ces_output_kw=np.where(is_soft, soft_kw, output_kw),
        ces_reserve_kwh=np.where(is_soft, [spec.reserve_kwh for spec in specs], reserve_kwh),
    )
    return set_points, beyond_pu


def _reserve_to_reach_kwh(view: View, plan: FirstHour, level_kwh: Floats) -> Floats:
    """A store gives nothing under its reserve, and wind beyond its converter lifts it further by itself.

    So in such wind it waits only for as much of the hour as the planned output leaves idle.
    """
    stores = view.ces
    drain_kw = stores.max_output_kw / stores.discharge_efficiency
    idle_hours = 1 - plan.output_kw / stores.max_output_kw
    enough_kwh = np.maximum(plan.start_kwh + idle_hours * plan.wind_kw, plan.floor_kwh)
    return np.where(plan.wind_kw > drain_kw, np.minimum(level_kwh, enough_kwh), level_kwh)


def _safe_outputs(view: View, plan: FirstHour, margin_pu: float) -> tuple[Floats, Floats, float]:
    """The least and the most output that are best for the feeder, of a ladder that goes through the plan's."""
    stores = view.ces
    rising = np.linspace(0, 1, _RUNGS + 1)[:, None]
    ladder_kw = np.vstack([rising[:-1] * plan.output_kw, rising * stores.max_output_kw + (1 - rising) * plan.output_kw])
    flow = view.trial_flow(view.by_bus(stores.bus, -ladder_kw - stores.power_kw))
    worst_pu = np.where(flow.converged, beyond_limits_pu(view.site, flow, margin_pu).max(axis=-1), np.inf)
    harm_pu = np.maximum(worst_pu, 0)
    if view.site.settings.market.peak_charge_per_kw:
        harm_pu += _PU_PER_PEAK_KW * np.nan_to_num(np.maximum(flow.import_kw - plan.peak_kw, 0))
    best = np.flatnonzero(harm_pu <= harm_pu.min() + _AS_GOOD_PU)
    return ladder_kw[best[0]], np.minimum(ladder_kw[best[-1]], stores.max_output_kw), float(worst_pu.min() - margin_pu)
