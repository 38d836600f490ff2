"""The distribution after a given time, counted over many independent paths."""

from collections.abc import Sequence
from math import inf

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.fluid_queue import regime
from cosim.agents.storage import travel
from cosim.errors import InputError
from cosim.foundation.arrays import Floats, Indices, Records, record_type
from cosim.foundation.compiling import compiled
from cosim.methods.fluid_queue.problem import Store
from cosim.methods.fluid_queue.simulation import DEFAULT_JUMPS
from cosim.methods.fluid_queue.transient.snapshot import Figures, Masses, Sampled
from cosim.methods.fluid_queue.transient.start import Start

_MOST_PATHS = 1_000_000
_FEWEST_PATHS = 2000
_MOST_JUMPS = 2e9
_STORE = record_type("drain_kw capacity_kwh reserve_kwh floor_kwh energy_kwh", "", "soft")
_SEEN = record_type("energy_kwh wind_kw p_empty p_full spilled_kw short_kw")


def simulate_after(start: Start, store: Store, after_hours: float, hours: float | None, seed: int) -> Sampled:
    """`hours` is the length of all paths together."""
    jumps = jumps_per_hour(start) * after_hours
    if hours is not None:
        paths = int(np.clip(hours / max(after_hours, 1e-12), 2, 10 * _MOST_PATHS))
    elif jumps * _FEWEST_PATHS > _MOST_JUMPS:
        raise InputError(
            f"Each path of {after_hours:g} hours has {jumps:.2g} jumps of the wind, which is too many to simulate. "
            "Use method='exact', or leave out after_hours for the long run."
        )
    else:
        paths = int(np.clip(2 * DEFAULT_JUMPS / max(jumps, 1), _FEWEST_PATHS, _MOST_PATHS))
    return counted(start, store, sample_paths(start, store, [after_hours], paths, seed)[:, 0])


def jumps_per_hour(start: Start) -> float:
    """Of all turbines together."""
    return sum(turbine.jumps_per_hour for turbine in start.turbines)


def counted(start: Start, store: Store, seen: Records) -> Sampled:
    """The distribution of some paths at one moment."""
    masses = Masses(seen["energy_kwh"].copy(), np.full(len(seen), 1 / len(seen)))
    figures = Figures(*(seen[name].mean() for name in Figures._fields))
    return Sampled(store, start.energy_kwh, masses, figures, seen["wind_kw"].mean())


def sample_paths(
    start: Start, store: Store, times_h: Sequence[float] | Floats, paths: int, seed: int, stream: str = "transient"
) -> Records:
    """[paths, times]: the stored energy, the wind and the `Figures` at each of some rising times."""
    turbines = start.turbines
    rng = Chance(seed, 0).stream(stream)
    most = max(turbine.rates_kw.size for turbine in turbines)
    cumulative = np.full((len(turbines), most, most), inf)
    holding_hours = np.zeros((len(turbines), most))
    rates_kw = np.zeros((len(turbines), most))
    states = np.zeros((paths, len(turbines)), dtype=np.int64)
    for number, turbine in enumerate(turbines):
        size = turbine.rates_kw.size
        cumulative[number, :size, : size - 1] = np.cumsum(turbine.transitions, axis=1)[:, :-1]
        holding_hours[number, :size] = turbine.holding_hours
        rates_kw[number, :size] = turbine.rates_kw
        states[:, number] = rng.choice(size, paths, p=start.chances[number])
    limits = (store.drain_kw, store.capacity_kwh, store.reserve_kwh, store.floor_kwh)
    stores = np.array([(*limits, start.energy_kwh, store.soft)], _STORE)
    seen = np.zeros((paths, len(times_h)), _SEEN)
    _follow(rng, cumulative, holding_hours, rates_kw, states, stores, np.array(times_h, dtype=float), seen)
    return seen


@compiled
def _follow(
    rng: np.random.Generator,
    cumulative: Floats,
    holding_hours: Floats,
    rates_kw: Floats,
    states: Indices,
    stores: Records,
    times_h: Floats,
    seen: Records,
) -> None:
    store = stores[0]
    turbines = len(rates_kw)
    next_h = np.empty(turbines)
    for path in range(len(states)):
        for turbine in range(turbines):
            next_h[turbine] = holding_hours[turbine, states[path, turbine]] * rng.standard_exponential()
        energy_kwh = store.energy_kwh
        refilling = False
        now_h = 0.0
        moment = 0
        while moment < len(times_h):
            wind_kw = 0.0
            first = 0
            for turbine in range(turbines):
                wind_kw += rates_kw[turbine, states[path, turbine]]
                first = turbine if next_h[turbine] < next_h[first] else first
            until_h = min(next_h[first], times_h[moment])
            hours = until_h - now_h
            now_h = until_h
            while True:
                refilling, rate_kw, outflow_kw, limit_kwh = regime(
                    energy_kwh, refilling, wind_kw, store.drain_kw, store.capacity_kwh, store.reserve_kwh, store.soft
                )
                if hours <= 0:
                    break
                energy_kwh, taken_h = travel(energy_kwh, rate_kw, limit_kwh, hours)
                hours -= taken_h
            if next_h[first] < times_h[moment]:
                chance = rng.random()
                state = 0
                while chance >= cumulative[first, states[path, first], state]:
                    state += 1
                states[path, first] = state
                next_h[first] += holding_hours[first, state] * rng.standard_exponential()
            else:
                own = seen[path, moment]
                own.energy_kwh = energy_kwh
                own.wind_kw = wind_kw
                own.p_empty = refilling or (rate_kw == 0 and energy_kwh <= store.floor_kwh)
                own.p_full = rate_kw == 0 and energy_kwh >= store.capacity_kwh
                own.spilled_kw = wind_kw - outflow_kw - rate_kw
                own.short_kw = store.drain_kw - outflow_kw
                moment += 1
