"""The public calls: a distribution by any method, and the smallest battery that meets a target."""

from collections.abc import Callable, Iterable, Sequence
from math import inf
from typing import Literal, get_args

import pandas as pd

from cosim.agents.mmrp import MMRP
from cosim.agents.weather import independent
from cosim.agents.wind_moments import WindMoments
from cosim.errors import InputError, suggestion
from cosim.methods.fluid_queue.diffusion import BLOCK_KWH, diffusion
from cosim.methods.fluid_queue.exact import FluidQueue
from cosim.methods.fluid_queue.farm import Farm, over_the_year
from cosim.methods.fluid_queue.problem import Reservation, SocDistribution, Store
from cosim.methods.fluid_queue.simulation import simulate_queue
from cosim.methods.fluid_queue.sizing import Target, WindRecord, smallest_on_model_kwh
from cosim.methods.fluid_queue.transient.methods import distribution_after
from cosim.methods.fluid_queue.transient.start import Start

Method = Literal["exact", "diffusion", "simulation"]


def soc_distribution(
    turbines: Iterable[MMRP],
    drain_kw: float,
    capacity_kwh: float = inf,
    method: Method = "exact",
    *,
    reservation: Reservation = "hard",
    reserve_kwh: float = 0.0,
    hours: float | None = None,
    seed: int = 0,
    block_kwh: float = BLOCK_KWH,
    after_hours: float | None = None,
    initial_kwh: float | None = None,
    initial_states: Sequence[int] | None = None,
) -> SocDistribution:
    """Find the distribution of the energy in a battery that turbines fill, in the long run or after a given time.

    Args:
        turbines: An `MMRP` for each turbine.
        drain_kw: What leaves the battery: its output over its round-trip efficiency.
        capacity_kwh: The battery's size. Wind that finds the battery full is spilled.
        method: "exact" for the spectral solution, "diffusion" for Wang's approximation, or "simulation".
        reservation: A "hard" reserve is never drained. With a "soft" one, an empty battery pauses until it is refilled.
        reserve_kwh: The energy that is kept in reserve.
        hours: How long to simulate. The default is 20 million jumps of the wind.
        seed: Fixes the simulation's random numbers.
        block_kwh: The energy block of the finite-buffer diffusion.
        after_hours: The time since the start. If omitted, the long run.
        initial_kwh: The energy stored at the start. `after_hours` needs it.
        initial_states: Each turbine's state at the start, as a position in its `rates_kw`. If omitted, the states
            have their long-run chances.

    Returns:
        A `SocDistribution`.

    Raises:
        InputError: If an argument is out of range, or does not go with the others. Also if a battery of endless
            capacity has no long run, because the drain does not exceed the mean wind.

    Warns:
        AccuracyWarning: If the diffusion is used at a load near 1 or after a very short time, a simulation is too
            short, or the exact method had to give way to a simulation.
    """
    members = _listed(turbines)
    store = Store.checked(drain_kw, capacity_kwh, reservation, reserve_kwh)
    if after_hours is not None:
        _check_method(method, hours, block_kwh)
        start = Start.checked(store, initial_kwh, members, initial_states)
        return distribution_after(start, store, after_hours, method, hours, seed, block_kwh)
    if initial_kwh is not None or initial_states is not None:
        raise InputError("The long run forgets initial_kwh and initial_states. Give after_hours too, or remove them.")
    store.check_stable(sum(turbine.mean_kw for turbine in members))
    return _solver(members, store.drain_kw, method, hours, seed, block_kwh)(store)


def smallest_battery_kwh(
    turbines: Iterable[MMRP] | pd.Series,
    drain_kw: float,
    *,
    max_spill: float | None = None,
    max_shortfall: float | None = None,
    method: Method = "exact",
    reservation: Reservation = "hard",
    reserve_kwh: float = 0.0,
    repeated: bool = False,
) -> float:
    """Find the smallest battery that keeps the spilled share, the shortfall share, or both, within bounds.

    Args:
        turbines: An `MMRP` for each turbine, or a record: a pandas Series of kW, indexed by time. A record is replayed
            through a battery that starts with only its reserve. Negative standby power counts as zero, and gaps are
            skipped.
        drain_kw: What leaves the battery: its output over its round-trip efficiency.
        max_spill: The largest share of the wind's energy that may be spilled.
        max_shortfall: The largest share of the drain that may go undelivered.
        method: As for `soc_distribution`.
        reservation: As for `soc_distribution`.
        reserve_kwh: The energy that is kept in reserve.
        repeated: Whether the battery starts a record with what it holds at the record's end. That changes the size of
            one that stores for months.

    Returns:
        The capacity in kWh, reserve included.

    Raises:
        InputError: If no bound is given, no battery can meet the bounds, or an argument is not valid.

    Warns:
        AccuracyWarning: If many of a record's values are missing, or as for `soc_distribution`.
    """
    store = Store.checked(drain_kw, inf, reservation, reserve_kwh)
    target = Target(max_spill, max_shortfall)
    if isinstance(turbines, pd.DataFrame):
        raise InputError("A record must be one Series. Add up its turbines with .sum(axis=1, skipna=False).")
    if isinstance(turbines, pd.Series) and not any(isinstance(value, MMRP) for value in turbines.head(1)):
        if method not in ("exact", "simulation"):
            raise InputError(f"A record is replayed. For method='{method}', fit it first with cosim.fit_mmrp.")
        return WindRecord.of(turbines).smallest_kwh(store, target, repeated)
    members = _listed(turbines)
    solve = _solver(members, store.drain_kw, method, None, 0, BLOCK_KWH)
    precision = 1e-3 if method == "simulation" else 1e-9
    return smallest_on_model_kwh(solve, sum(turbine.mean_kw for turbine in members), store, target, precision)


def _listed(turbines: Iterable[MMRP] | MMRP) -> list[MMRP]:
    members = [turbines] if isinstance(turbines, MMRP) else list(turbines)
    if not members or not all(isinstance(turbine, MMRP) for turbine in members):
        raise InputError("turbines must be a list of one or more cosim.MMRP.")
    try:
        independent(members)
    except ValueError as error:
        raise InputError(f"turbines: {error}.") from None
    return members


def _check_method(method: str, hours: float | None, block_kwh: float) -> None:
    for name, value in (("hours", hours), ("block_kwh", block_kwh)):
        if value is not None and not 0 < value < inf:
            raise InputError(f"{name} must be a positive number, not {value}.")
    if method not in get_args(Method):
        raise InputError(f"method: '{method}' is not known. {suggestion(method, get_args(Method))}")


def _solver(
    turbines: list[MMRP], drain_kw: float, method: str, hours: float | None, seed: int, block_kwh: float
) -> Callable[[Store], SocDistribution]:
    _check_method(method, hours, block_kwh)
    turbines = over_the_year(turbines)
    if method == "exact":
        return FluidQueue(Farm.of(turbines), drain_kw).solve
    if method == "diffusion":
        return lambda store: diffusion(WindMoments.of(turbines), store, block_kwh)
    return lambda store: simulate_queue(turbines, store, hours, seed)
