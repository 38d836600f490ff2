"""One siting search, against its 1.44 million power flows in pandapower with `recycle`."""

from harness import best_of, print_machine, print_ratio  # isort: skip

import numpy as np
from year import replay

from cosim.methods.job import Job
from cosim.methods.plans import straight_plan
from cosim.methods.siting.plans import StorageUnit
from cosim.methods.siting.search import search
from cosim.methods.siting.year import Year
from cosim.scenario.loading import load_scenario

POPULATION, GENERATIONS, SAMPLED_PLANS = 150, 100, 12


def main():
    print_machine()
    job = Job(load_scenario("siting", {})[0], 1, False)
    feeder = job.feeder()
    plan, _, values = straight_plan(job, feeder)
    day = Year.of(plan, values, 5, "wind", [], StorageUnit(), 0.02418).day("price", (0, 0))
    ours_s, (plans, _) = best_of(2, lambda: search(day, POPULATION, GENERATIONS, 0))
    snapshots = day.snapshots(plans[:SAMPLED_PLANS], np.arange(96))
    run, count = replay(feeder.net, snapshots[0], snapshots[2]), len(snapshots[0])
    run(10)
    peer_s, peer_vm_pu = best_of(2, lambda: run(count))
    kernel_s, flow = best_of(5, lambda: plan.grid.solve(*snapshots))
    apart_pu = np.abs(peer_vm_pu - flow.vm_pu).max()
    whole = POPULATION * GENERATIONS * 96 / count
    print(f"pandapower: {peer_s * whole:,.0f} s, scaled from {count:,} snapshots, {apart_pu:.0e} p.u. apart")
    print_ratio(f"the whole search, which solves resting steps once, {ours_s:.1f} s", peer_s * whole / ours_s, 500)
    print(f"all 1.44 million would take our power flow {kernel_s * whole:.1f} s")


if __name__ == "__main__":
    main()
