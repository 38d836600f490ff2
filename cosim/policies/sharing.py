"""Ways to split power between devices, shared by the rules."""

import numpy as np

from cosim.agents.compiling import Floats
from cosim.agents.observations import BatteriesView
from cosim.agents.view import View


def balance_kw(view: View) -> float:
    """What the site draws now, apart from its batteries and losses."""
    return view.net_load_kw + sum(view.vehicles.power_kw.tolist()) + sum(view.ces.power_kw.tolist())


def in_proportion(total_kw: float, limits_kw: Floats) -> Floats:
    """Load every device to the same share of its limit."""
    most_kw = sum(limits_kw.tolist())
    return limits_kw * (min(max(total_kw, 0.0) / most_kw, 1.0) if most_kw else 0.0)


def in_order(total_kw: float, limits_kw: Floats, rank: Floats) -> Floats:
    """Serve the devices of lowest rank first, each in full."""
    order = rank.argsort(kind="stable")
    queue_kw = limits_kw[order]
    granted_kw = np.empty(len(order))
    granted_kw[order] = np.minimum(np.maximum(total_kw - queue_kw.cumsum() + queue_kw, 0.0), queue_kw)
    return granted_kw


def batteries_drawing(total_kw: float, batteries: BatteriesView) -> Floats:
    """Set-points with which the batteries together draw `total_kw`, or come as close as they can."""
    if total_kw >= 0:
        return in_proportion(total_kw, batteries.max_charge_kw)
    return -in_proportion(-total_kw, batteries.max_discharge_kw)
