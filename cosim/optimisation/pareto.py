"""The one Pareto filter. Every objective is minimised."""

import moocore
import numpy as np
from numpy.typing import NDArray

from cosim.agents.compiling import Floats


def non_dominated(points: Floats) -> NDArray[np.bool_]:
    """Which rows no other row is at least as good as in every column. Of equal rows, one is kept."""
    if len(points) < 2:
        return np.ones(len(points), dtype=bool)
    return np.asarray(moocore.is_nondominated(points), dtype=bool)
