"""The distribution after a given time, by any method."""

from math import inf

from cosim.errors import InputError
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.transient.diffusion import diffusion_after
from cosim.methods.fluid_queue.transient.exact import exact_after
from cosim.methods.fluid_queue.transient.simulation import simulate_after
from cosim.methods.fluid_queue.transient.start import Start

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
        return exact_after(start, store, after_hours)
    return diffusion_after(start, store, after_hours, block_kwh)
