"""Fuzzy inference against scikit-fuzzy's ControlSystemSimulation, and the thesis's whole tuning."""

from harness import best_of, print_machine, print_ratio  # isort: skip

import numpy as np
from skfuzzy.control import ControlSystemSimulation

import cosim
from cosim.methods.fuzzy.tuning.fitness import Period
from cosim.methods.fuzzy.tuning.search import Genetics, tune
from cosim.methods.job import Job
from cosim.methods.plans import straight_plan
from cosim.scenario.loading import load_scenario

PEER_INPUTS = 20


def main():
    print_machine()
    job = Job(load_scenario("fuzzy-tuning", {})[0], 1, False)
    year = Period.record(straight_plan(job, job.feeder(), days=365)[0], 0)
    controller = cosim.FuzzyController.fit(year.steps[:, 0], year.steps[:, 2])
    rng = np.random.default_rng(0)
    steps = rng.choice(year.steps, 1_000_000)
    inputs = steps[:, 0], rng.random(len(steps)), steps[:, 2]
    simulation = ControlSystemSimulation(controller.to_skfuzzy())

    def peer():
        for values in zip(*(column[:PEER_INPUTS] for column in inputs), strict=True):
            simulation.inputs(dict(zip(("balance", "soc", "price"), values, strict=True)))
            simulation.compute()
            yield simulation.output["power"]

    peer_s, expected = best_of(1, lambda: list(peer()))
    ours_s, shares = best_of(3, lambda: controller.power_share(*inputs))
    apart = np.abs(shares[:PEER_INPUTS] - expected).max()
    each_s, peer_each_s = ours_s / len(steps), peer_s / PEER_INPUTS
    print(f"scikit-fuzzy: {1e3 * peer_each_s:.1f} ms each, and {apart:.0e} from ours")
    print_ratio(f"ours: {1e9 * each_s:.0f} ns each", peer_each_s / each_s, 100_000)
    tuning_s, (lineage, _) = best_of(1, lambda: tune(year, Genetics(offspring=100), "nsga2", "expert", 0))
    print(f"tuning {len(lineage.genes):,} controllers over {len(year.steps):,} steps: {tuning_s:.0f} s on one core")


if __name__ == "__main__":
    main()
