"""The search for hosting capacity against a full grid, and how often its interval holds the true capacity.

Usage: python benchmarks/hosting.py [FIRST_SEED [SEEDS]]

For each seed, the study runs as a user would run it, and then every size is run in every replication. The grids of all
seeds together are then taken as the whole population, whose capacity is known, and searches are run on samples of it.
"""

from harness import print_machine  # isort: skip

import sys

import numpy as np

import cosim
from cosim.methods.hosting.growth import Growth, Table
from cosim.methods.hosting.search import Grade, Search, Standard
from cosim.methods.hosting.service import Service
from cosim.methods.hosting.trials import Case, Trials, play
from cosim.methods.job import Job
from cosim.methods.plans import plan_for
from cosim.results.sampling import Sampling
from cosim.runs.workers import Workers
from cosim.scenario.loading import load_scenario

REPLICATIONS = 72
RISK = 0.05
SIZES = list(range(31))
SAMPLES = 500
EVENING = [0] * 15 + [0.1, 0.2, 0.35, 0.4, 0.3, 0.2, 0.1, 0, 0]
HOUSES = {"rated_kw": 90, "heat_loss_kw_per_k": 8, "heat_capacity_kwh_per_k": 300}
CASES = {
    "vehicles": {
        "policies": ["uncontrolled", "peak-shaving"],
        "vehicles": [{"count": 10, "charger_kw": 400, "capacity_kwh": 1600, "arrival_probability": EVENING}],
    },
    "pv": {"policies": ["volt-watt"], "start": "2024-06-01", "pv": [{"count": 10, "peak_kw": 150}]},
    "heat_pumps": {
        "policies": ["uncontrolled"],
        "series": {"outside_c": {"kind": "constant", "value": -5}},
        "heat_pumps": [{"count": 10} | HOUSES],
    },
}


def scenario_of(kind, seed):
    """One day on the 69-bus feeder. Each device stands for a street, so that 31 sizes span the risk."""
    study = {"kind": "hosting", "risk": RISK, "period": "replication", "most": SIZES[-1], "curtailed_share": 1}
    network = {"feeder": "ieee69", "source_vm_pu": 1.03, "load_scale": 0.5}
    common = {"days": 1, "step_minutes": 60, "replications": REPLICATIONS, "seed": seed}
    return common | {"study": study, "network": network} | CASES[kind]


def full_grid(kind, seed):
    """For each policy, which replications break at each size, and the grade of its service there."""
    scenario = load_scenario(scenario_of(kind, seed), {})[0]
    job = Job(scenario, 1, False)
    feeder = job.feeder()
    plan = plan_for(job, feeder, scenario.policies)
    growth = Growth.of(plan, Table.chosen(scenario, kind), feeder.net.bus.index, None)
    trials = Trials(Workers(play, growth, 1), False)
    service = Service(trials, scenario, Sampling(scenario.model_dump()), "uncontrolled", None)
    for policy in scenario.policies:
        cases = [Case(policy, size, replication) for size in SIZES for replication in range(REPLICATIONS)]
        broken = np.reshape([bool(trial.breaches) for trial in trials.of(cases)], (len(SIZES), -1))
        yield policy, broken, np.array([service.grade(policy, size, REPLICATIONS) for size in SIZES])


def last_before_a_failure(passes):
    return int(np.argmin([*passes, False])) - 1


def by_grid(broken, service):
    allowed = Standard(RISK, REPLICATIONS, REPLICATIONS).most_broken(REPLICATIONS)
    counts = broken.sum(axis=1)
    return [last_before_a_failure((counts <= most) & (service <= grade)) for grade, most in enumerate(allowed)]


def coverage(population, rng):
    """Of the risk alone. Also how often a search of a sample matches that sample's grid."""
    true = last_before_a_failure(population.mean(axis=1) <= RISK)
    covered = 0
    matched = 0
    runs = 0
    for _ in range(SAMPLES):
        sample = population[:, rng.integers(population.shape[1], size=REPLICATIONS)]
        standard = Standard(RISK, REPLICATIONS, REPLICATIONS)
        search = Search(SIZES, standard, lambda pairs, s=sample: [s[pair] for pair in pairs], lambda *_: Grade.ASSURED)
        bounds = search.run(10)
        covered += bounds.low <= true <= bounds.high
        matched += list(bounds) == by_grid(sample, np.zeros(len(SIZES)))
        runs += search.runs
    return true, covered / SAMPLES, matched / SAMPLES, runs / SAMPLES / sample.size


def main(first_seed=201, seeds=3):
    print_machine()
    for kind in CASES:
        grids = {}
        for seed in range(first_seed, first_seed + seeds):
            table = cosim.study(scenario_of(kind, seed), workers=1).tables["capacity"].set_index("policy")
            for policy, broken, service in full_grid(kind, seed):
                row = table.loc[policy]
                found = row[["low", "capacity", "high"]].astype(float).fillna(-1).clip(upper=SIZES[-1]).astype(int)
                grids.setdefault(policy, []).append(broken)
                print(
                    f"{kind}, {policy}, seed {seed}: search {found.tolist()}, grid {by_grid(broken, service)}, "
                    f"{row.runs / broken.size:.1%} of its replications, limited by {row.limited_by}",
                    flush=True,
                )
        for policy, parts in grids.items():
            true, covered, matched, share = coverage(np.hstack(parts), np.random.default_rng(first_seed))
            print(
                f"{kind}, {policy}: {covered:.1%} of {SAMPLES:,} intervals hold the capacity by risk, {true}. "
                f"{matched:.1%} of the searches match their grid, with {share:.1%} of its replications."
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
