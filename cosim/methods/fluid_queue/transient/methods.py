"""The distribution after a given time, by any method."""

import warnings
from math import inf, sqrt

from cosim.errors import AccuracyWarning, InputError
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.transient.diffusion import diffusion_after
from cosim.methods.fluid_queue.transient.exact import exact_after
from cosim.methods.fluid_queue.transient.simulation import counted, jumps_per_hour, sample_paths, simulate_after
from cosim.methods.fluid_queue.transient.start import Start

_MANY_PATHS = 2_000_000
_ENOUGH_PATHS = 200_000
_FEWEST_PATHS = 100
_MOST_JUMPS = 2e8
_LONGEST_H = 1e10
"""A transform loses its precision beyond a million years."""


def distribution_after(
    start: Start, store: Store, after_hours: float, method: str, hours: float | None, seed: int, block_kwh: float
) -> SocDistribution:
    """The arguments are those of `soc_distribution`."""
    if not 0 <= after_hours < inf:
        raise InputError(f"after_hours must be a number from 0, not {after_hours}. Leave it out for the long run.")
    if method == "simulation":
        return simulate_after(start, store, after_hours, hours, seed)
    after_hours = min(after_hours, _LONGEST_H)
    if method == "exact":
        return exact_after(start, store, after_hours) or _from_many_paths(start, store, after_hours, seed)
    return diffusion_after(start, store, after_hours, block_kwh)


def _from_many_paths(start: Start, store: Store, after_hours: float, seed: int) -> SocDistribution:
    """The transform mostly fails on the sharp steps of a wind that has seldom jumped, and then paths are cheap.

    They are other paths than those of the simulation, so that each still checks the other.
    """
    paths = int(min(_MOST_JUMPS / (jumps_per_hour(start) * after_hours), _MANY_PATHS))
    if paths < _FEWEST_PATHS:
        raise InputError(
            f"The exact method loses its accuracy on these turbines after {after_hours:g} hours. "
            "Use method='diffusion', or leave out after_hours for the long run."
        )
    if paths < _ENOUGH_PATHS:
        warnings.warn(
            f"The exact method loses its accuracy on these turbines after {after_hours:g} hours. The distribution is "
            f"counted over {paths:,} paths, so a chance may be off by {1 / sqrt(paths):.2g}: see cdf_band.",
            AccuracyWarning,
            stacklevel=4,
        )
    return counted(start, store, sample_paths(start, store, [after_hours], paths, seed, "sharp steps")[:, 0])
