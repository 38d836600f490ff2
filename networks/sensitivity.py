"""How a feeder's figures move with the demand at some of its buses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.networks.flow import Floats
from cosim.networks.grid import Grid

Buses = NDArray[np.int64]

_NONE: Buses = np.empty(0, dtype=np.int64)
_NUDGE_SHARE = 1e-4
"""Of the feeder's load: far above the power flow's tolerance, and far below its curvature."""


@dataclass(frozen=True)
class Sensitivity:
    """For each kW or kvar of further demand. The first axis runs over the buses asked for, the active ones first."""

    vm_pu: Floats
    loading_percent: Floats
    import_kw: Floats


def sensitivity(
    grid: Grid, p_kw: Floats, q_kvar: Floats, load_scale: ArrayLike, active: Buses, reactive: Buses = _NONE
) -> Sensitivity | None:
    """At one snapshot, by finite differences. None if it has no solution."""
    nudge, count = max(_NUDGE_SHARE * float(np.abs(grid.load_kw).sum()), 0.01), len(active) + len(reactive)
    p, q = np.tile(p_kw, (count + 1, 1)), np.tile(q_kvar, (count + 1, 1))
    p[np.arange(len(active)), active] += nudge
    q[np.arange(len(active), count), reactive] += nudge
    flow = grid.solve(p, q, load_scale)
    if not flow.converged.all():
        return None
    slopes = [(values[:-1] - values[-1]) / nudge for values in (flow.vm_pu, flow.loading_percent, flow.import_kw)]
    return Sensitivity(*(np.where(np.isnan(slope), 0, slope) for slope in slopes))
