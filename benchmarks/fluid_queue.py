"""The compiled queue simulation against plain SimPy, and the exact solution against that simulation."""

from harness import best_of, print_machine, print_ratio  # isort: skip

import random
import tracemalloc
import warnings
from bisect import bisect

import numpy as np
import simpy

import cosim
from cosim.agents.changling import CHANGLING

TURBINES = list(CHANGLING.values())
DRAIN_KW = 60 * (10 / 0.9 + 10.1017)
LEVELS_KWH = [0, 10, 50, 100, 200]
JUMPS_PER_HOUR = sum(1 / turbine.holding_hours[0] for turbine in TURBINES)


def plain_simpy(hours):
    """One process for each turbine, and the time at or below each level integrated between jumps."""
    env, rng = simpy.Environment(), random.Random(0)
    powers_kw, below_h = [0.0] * len(TURBINES), [0.0] * len(LEVELS_KWH)
    stored_kwh = last_h = 0.0

    def catch_up():
        nonlocal stored_kwh, last_h
        span_h, rate_kw = env.now - last_h, sum(powers_kw) - DRAIN_KW
        for number, level_kwh in enumerate(LEVELS_KWH):
            crossing_h = min(max((level_kwh - stored_kwh) / rate_kw, 0), span_h)
            below_h[number] += crossing_h if rate_kw > 0 else span_h - crossing_h
        stored_kwh, last_h = max(stored_kwh + rate_kw * span_h, 0), env.now

    def turbine(number, model):
        rates_kw, chances = model.rates_kw.tolist(), model.transitions.cumsum(axis=1)[:, :-1].tolist()
        state, per_hour = 0, 1 / float(model.holding_hours[0])
        while True:
            powers_kw[number] = rates_kw[state]
            yield env.timeout(rng.expovariate(per_hour))
            catch_up()
            state = bisect(chances[state], rng.random())

    for number, model in enumerate(TURBINES):
        env.process(turbine(number, model))
    env.run(hours)
    return np.array(below_h) / last_h


def cdf(method, **keys):
    return cosim.soc_distribution(TURBINES, DRAIN_KW, method=method, **keys).cdf(LEVELS_KWH)


def peak_mb(hours):
    tracemalloc.start()
    cdf("simulation", hours=hours)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    print_machine()
    warnings.simplefilter("ignore", cosim.AccuracyWarning)
    exact_s, exact = best_of(7, lambda: cdf("exact"))
    peer_s, peer = best_of(3, lambda: plain_simpy(20_000))
    ours_s, ours = best_of(3, lambda: cdf("simulation", hours=500_000))
    print(f"CDF errors: plain SimPy {np.abs(peer - exact).max():.4f}, compiled {np.abs(ours - exact).max():.4f}")
    rates = [hours * JUMPS_PER_HOUR / seconds / 1e6 for hours, seconds in ((500_000, ours_s), (20_000, peer_s))]
    print_ratio(f"{rates[0]:.1f} against {rates[1]:.2f} million jumps a second", rates[0] / rates[1], 30)
    print(f"peak memory: {peak_mb(1e5):.1f} MB for 100,000 hours, {peak_mb(1e6):.1f} MB for ten times that")

    # The error falls with the root of the length, so twenty short runs say how long one must be.
    errors = [np.abs(cdf("simulation", hours=50_000, seed=seed) - exact).max() for seed in range(20)]
    hours = 50_000 * (np.median(errors) / 0.001) ** 2
    needed_s, _ = best_of(3, lambda: cdf("simulation", hours=hours))
    what = (
        f"exact, {exact_s * 1e3:.0f} ms, against {needed_s:.2f} s for the {hours:,.0f} hours to a median error of 0.001"
    )
    print_ratio(what, needed_s / exact_s, 10)


if __name__ == "__main__":
    main()
