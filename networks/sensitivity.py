"""How a feeder's figures move with the demand at some of its buses."""

from dataclasses import dataclass
from typing import Any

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
    """Slopes for each kW or kvar of further demand. Each is zero where there is no supply or no solution."""

    vm_pu: Floats
    """The change in each voltage, [buses asked for, buses]."""
    loading_percent: Floats
    """The change in each loading, [buses asked for, rated branches]."""
    losses_kw: Floats
    """The change in the losses, for each bus asked for."""
    import_kw: Floats
    """The change in the import, for each bus asked for."""
    converged: Any
    """Whether there is a solution."""


def sensitivity(
    grid: Grid, p_kw: Floats, q_kvar: Floats, load_scale: ArrayLike, active: Buses, reactive: Buses = _NONE
) -> Sensitivity:
    """At one snapshot, by finite differences."""
    nudge = max(_NUDGE_SHARE * float(np.abs(grid.load_kw).sum()), 0.01)
    count = len(active) + len(reactive)
    p = np.tile(p_kw, (count + 1, 1))
    q = np.tile(q_kvar, (count + 1, 1))
    p[np.arange(len(active)), active] += nudge
    q[np.arange(len(active), count), reactive] += nudge
    flow = grid.solve(p, q, load_scale)
    converged = flow.converged.all()

    def slopes(values: Floats) -> Floats:
        slope = (values[:-1] - values[-1]) / nudge
        return np.where(np.isnan(slope) | ~converged, 0, slope)

    return Sensitivity(
        vm_pu=slopes(flow.vm_pu),
        loading_percent=slopes(flow.loading_percent),
        losses_kw=slopes(flow.losses_kw),
        import_kw=slopes(flow.import_kw),
        converged=converged,
    )
