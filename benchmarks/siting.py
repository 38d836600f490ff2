"""One siting search, against the same number of power flows in pandapower with `recycle`, in processor time."""

from harness import best_of, print_machine, print_ratio  # isort: skip

import time
from dataclasses import replace
from functools import partial

import numpy as np
from year import Eavesdropper, replay

from cosim.methods.job import Job
from cosim.methods.plans import straight_plan
from cosim.methods.siting.plans import StorageUnit
from cosim.methods.siting.search import search
from cosim.methods.siting.year import Year
from cosim.scenario.loading import load_scenario

POPULATION, GENERATIONS, SAMPLED_PLANS = 150, 100, 50
timed = partial(best_of, clock=time.process_time)


def main():
    print_machine()
    job = Job(load_scenario("siting", {})[0], 1, False)
    feeder = job.feeder()
    plan, _, values = straight_plan(job, feeder)
    day = Year.of(plan, values, 5, "wind", [], StorageUnit(), 0.02418).day("price", (0, 0))
    counter = Eavesdropper(day.grid.solver)
    plans, _ = search(replace(day, grid=replace(day.grid, solver=counter)), POPULATION, GENERATIONS, 0)
    flows = sum(len(p_kw) for p_kw, _, _ in counter.calls)
    ours_s, _ = timed(2, lambda: search(day, POPULATION, GENERATIONS, 0))
    snapshots = day.snapshots(plans[:SAMPLED_PLANS], np.flatnonzero(day.shares))
    count = len(snapshots[0])
    run = replay(feeder.net, snapshots[0], snapshots[2])
    run(10)
    peer_s, peer_vm_pu = timed(1, lambda: run(count))
    apart_pu = np.abs(peer_vm_pu - plan.grid.solve(*snapshots).vm_pu).max()
    whole_s = peer_s * flows / count
    print(f"pandapower: {whole_s:,.0f} s for {flows:,} flows, scaled from {count:,}, {apart_pu:.0e} p.u. apart")
    print_ratio(f"the whole search, {ours_s:.1f} s", whole_s / ours_s, 100)


if __name__ == "__main__":
    main()
