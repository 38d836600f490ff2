"""Where a store and its wind start from."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite
from numbers import Integral

import numpy as np
from scipy.linalg import expm

from cosim.agents.fluid_queue import regime
from cosim.agents.mmrp import MMRP
from cosim.agents.seasons import MONTH_HOURS
from cosim.agents.storage import travel
from cosim.agents.weather import independent
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.farm import joint_chances, over_the_year
from cosim.methods.fluid_queue.problem import Store


@dataclass(frozen=True)
class Start:
    """The stored energy at time zero, and the wind that comes in."""

    energy_kwh: float
    turbines: Sequence[MMRP]
    """Independent processes without seasons."""
    chances: Sequence[Floats]
    """That each starts in each of its states."""

    @classmethod
    def checked(
        cls, store: Store, energy_kwh: float | None, turbines: Sequence[MMRP], states: Sequence[int] | None
    ) -> Start:
        if energy_kwh is None:
            raise InputError("after_hours needs initial_kwh: the energy that is stored at the start.")
        if not (isfinite(energy_kwh) and 0 <= energy_kwh <= store.capacity_kwh):
            raise InputError(f"initial_kwh must lie from 0 to capacity_kwh ({store.capacity_kwh:g}), not {energy_kwh}.")
        processes = over_the_year(turbines)
        if states is None:
            return cls(float(energy_kwh), processes, [process.stationary for process in processes])
        given = list(zip(independent(turbines), _certain_states(turbines, states), strict=True))
        chances = [own for process, own in given if process.seasons is None]
        seasonal = [(process, own) for process, own in given if process.seasons is not None]
        if seasonal:  # the first process holds them all, and the month. Each month is as likely as these states make it
            possible = processes[0].stationary * np.tile(joint_chances(*zip(*seasonal, strict=True)), len(MONTH_HOURS))
            chances.insert(0, possible / possible.sum())
        return cls(float(energy_kwh), processes, chances)

    def expected_wind_kw(self, hours: float) -> float:
        """The mean power of all turbines, that long after the start."""
        return sum(
            float(chances @ expm(turbine.generator * hours) @ turbine.rates_kw)
            for turbine, chances in zip(self.turbines, self.chances, strict=True)
        )


def _certain_states(turbines: Sequence[MMRP], states: Sequence[int]) -> list[Floats]:
    """For each of `independent(turbines)`, a chance of 1 for the state that is given."""
    if np.shape(states) != (len(turbines),):
        raise InputError(f"initial_states must be a list of {len(turbines)}: one state for each turbine.")
    chances: dict[str | int, Floats] = {}
    for number, (turbine, state) in enumerate(zip(turbines, states, strict=True)):
        visited = np.flatnonzero(turbine.stationary).tolist()
        if not isinstance(state, Integral) or state not in visited:
            raise InputError(
                f"initial_states[{number}] is {state}. Give the position in rates_kw of a state that this "
                f"turbine keeps returning to: one of {visited}."
            )
        own = np.eye(turbine.rates_kw.size)[int(state)]
        if not np.array_equal(chances.setdefault(turbine.weather or number, own), own):
            raise InputError(f"initial_states: the turbines of the weather '{turbine.weather}' share one state.")
    return list(chances.values())


@dataclass(frozen=True)
class Reached:
    """A store after some hours of unchanging wind."""

    energy_kwh: float
    is_empty: bool
    is_full: bool
    spilled_kw: float
    short_kw: float


def after_steady_wind(store: Store, energy_kwh: float, wind_kw: float, hours: float) -> Reached:
    """Follow the community storage's own physics."""
    refilling = False
    while True:
        refilling, rate_kw, outflow_kw, limit_kwh = regime(
            energy_kwh, refilling, wind_kw, store.drain_kw, store.capacity_kwh, store.reserve_kwh, store.soft
        )
        if hours <= 0:
            break
        if store.soft and refilling and energy_kwh == 0 and 0 < wind_kw < store.drain_kw:
            cycle_h = store.reserve_kwh / wind_kw + store.reserve_kwh / (store.drain_kw - wind_kw)
            hours %= cycle_h
        energy_kwh, taken_h = travel(energy_kwh, rate_kw, limit_kwh, hours)
        hours -= taken_h
    rests = rate_kw == 0
    return Reached(
        energy_kwh=energy_kwh,
        is_empty=refilling or (rests and energy_kwh <= store.floor_kwh),
        is_full=rests and store.capacity_kwh < inf and energy_kwh >= store.capacity_kwh,
        spilled_kw=(wind_kw - outflow_kw) * rests,
        short_kw=store.drain_kw - outflow_kw,
    )
