"""How a feeder's figures move with the demand at some of its buses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.networks.flow import Floats
from cosim.networks.grid import Grid

_NUDGE_SHARE = 1e-4
"""Of the feeder's load: far above the power flow's tolerance, and far below its curvature."""


@dataclass(frozen=True)
class Sensitivity:
    """For each kW or kvar of further demand. The first axis runs over the buses asked for."""

    vm_pu: Floats
    loading_percent: Floats
    import_kw: Floats


def sensitivity(
    grid: Grid, p_kw: Floats, q_kvar: Floats, load_scale: float, buses: NDArray[np.int64], reactive: bool = False
) -> Sensitivity | None:
    """At one snapshot, by finite differences. None if it has no solution."""
    nudge = max(_NUDGE_SHARE * float(np.abs(grid.load_kw).sum()), 0.01)
    p, q = np.tile(p_kw, (len(buses) + 1, 1)), np.tile(q_kvar, (len(buses) + 1, 1))
    (q if reactive else p)[np.arange(len(buses)), buses] += nudge
    flow = grid.solve(p, q, load_scale)
    if not flow.converged.all():
        return None
    figures = flow.vm_pu, flow.loading_percent, flow.import_kw
    return Sensitivity(*(np.nan_to_num((values[:-1] - values[-1]) / nudge) for values in figures))
