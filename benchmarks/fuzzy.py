"""Fuzzy inference against scikit-fuzzy, both on arrays and in processor time, and the thesis's whole tuning.

python benchmarks/fuzzy.py [--no-tuning]
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import sys
import time
from functools import partial

import numpy as np
from skfuzzy.control import ControlSystemSimulation

import cosim
from cosim.methods.fuzzy.tuning.fitness import Period
from cosim.methods.fuzzy.tuning.search import Genetics, tune
from cosim.methods.job import Job
from cosim.methods.plans import straight_plan
from cosim.scenario.loading import load_scenario

PEER_INPUTS = 2000
timed = partial(best_of, clock=time.process_time)


def main():
    print_machine()
    job = Job(load_scenario("fuzzy-tuning", {})[0], 1, False)
    year = Period.record(straight_plan(job, job.feeder(), days=365)[0], 0)
    controller = cosim.FuzzyController.fit(year.steps[:, 0], year.steps[:, 2])
    rng = np.random.default_rng(0)
    steps = rng.choice(year.steps, 1_000_000)
    inputs = steps[:, 0], rng.random(len(steps)), steps[:, 2]
    system = controller.to_skfuzzy()

    def peer(columns):
        """It takes arrays as well as numbers."""
        simulation = ControlSystemSimulation(system, cache=False)
        simulation.inputs(dict(zip(("balance", "soc", "price"), columns, strict=True)))
        simulation.compute()
        return simulation.output["power"]

    peer_s, expected = timed(2, lambda: peer([column[:PEER_INPUTS].copy() for column in inputs]))
    ours_s, shares = timed(3, lambda: controller.power_share(*inputs))
    apart = np.abs(shares[:PEER_INPUTS] - expected).max()
    each_s = ours_s / len(steps)
    peer_each_s = peer_s / PEER_INPUTS
    print(f"scikit-fuzzy on arrays of {PEER_INPUTS:,}: {1e3 * peer_each_s:.2f} ms each, and {apart:.0e} from ours")
    print_ratio(f"ours on arrays: {1e9 * each_s:.0f} ns each", peer_each_s / each_s, 1000)
    if "--no-tuning" not in sys.argv:
        tuning_s, (lineage, _) = timed(1, lambda: tune(year, Genetics(offspring=100), "nsga2", "expert", 0))
        print(f"tuning {len(lineage.genes):,} controllers over {len(year.steps):,} steps: {tuning_s:.0f} s")


if __name__ == "__main__":
    main()
