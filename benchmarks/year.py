"""Years of ieee69 with its agents on one core, against pandapower's run_timeseries replaying the same injections.

python benchmarks/year.py [POLICY...] [--days DAYS]
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import argparse
import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import cosim
from cosim.runs.experiment import prepare_run
from cosim.simulation.batch import simulate

SLICE_STEPS = 1500
DAY_STEPS = 96
YEAR = {"days": 365, "warmup_days": 0, "draw_weeks": False, "replications": 1}
REPLICATIONS = 32
RULES = ["uncontrolled", "self-consumption", "price-threshold", "peak-shaving", "least-laxity", "volt-watt"]
RULES += ["timetable", "fuzzy", "fuzzy-reserve"]
NEEDS = {"fuzzy-reserve": {"reserve": {"power_kw": 100}}}
"""Settings without which a rule has nothing to do."""


class NightCharging(cosim.Policy):
    """A user's policy in plain NumPy."""

    batched = True

    def decide(self, view):
        cars = view.vehicles
        go = (view.hour_of_day < 6) | (cars.laxity_hours < 1)
        return cosim.SetPoints(vehicles_kw=cars.max_charge_kw * go)


class NightChargingOnArrival(NightCharging):
    """The manual's policy, which is also called at each arrival."""

    wake_on = ("arrival",)


class Eavesdropper:
    """Notes what a run asks of its power flow."""

    def __init__(self, solver):
        self.solver, self.calls = solver, []

    def solve(self, p_kw, q_kvar, load_scale):
        flow = self.solver.solve(p_kw, q_kvar, load_scale)
        self.calls.append((p_kw, load_scale, flow.vm_pu))
        return flow


def replay(net, p_kw, load_scale):
    """Return a function that replays some steps in pandapower's fastest set-up: recycled, with batch output."""
    net = copy.deepcopy(net)
    p_mw, q_mvar = p_kw / 1e3, np.zeros_like(p_kw)
    p_mw[:, net.load.bus] += np.outer(load_scale, net.load.p_mw)
    q_mvar[:, net.load.bus] += np.outer(load_scale, net.load.q_mvar)
    net.load = net.load.iloc[:0]
    loads = pp.create_loads(net, net.bus.index, p_mw=0.0)
    for column, values in (("p_mw", p_mw), ("q_mvar", q_mvar)):
        ConstControl(net, "load", column, loads, loads, DFData(pd.DataFrame(values, columns=loads)))

    def run(steps):
        writer = OutputWriter(net, range(steps), output_path=None, log_variables=[("res_bus", "vm_pu")])
        run_timeseries(net, range(steps), verbose=False)
        return writer.output["res_bus.vm_pu"].to_numpy()

    return run


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("policies", nargs="*")
    parser.add_argument("--days", type=int, default=365, help="of each replication; fewer weigh set-up more")
    asked = parser.parse_args()
    print_machine()
    plan, feeder = prepare_run("ieee69", ["price-threshold"], YEAR)
    heard = Eavesdropper(plan.grid.solver)
    simulate(replace(plan, grid=replace(plan.grid, solver=heard)), plan.contenders[0], 0)
    p_kw, load_scale, vm_pu = (np.concatenate(part) for part in zip(*heard.calls, strict=True))
    run = replay(feeder.net, p_kw, load_scale)
    run(10)

    peer_s, peer_vm_pu = best_of(3, lambda: run(SLICE_STEPS))
    year_s = peer_s * len(p_kw) / SLICE_STEPS
    difference_pu = np.abs(peer_vm_pu - vm_pu[:SLICE_STEPS]).max()
    print(f"run_timeseries: {peer_s / SLICE_STEPS * 1e3:.2f} ms a step, so {year_s:.0f} s for {len(p_kw):,} steps")
    print(f"  its voltages differ from ours by {difference_pu:.0e} p.u.")
    replication_s, _ = best_of(3, lambda: simulate(plan, plan.contenders[0], 1))
    print_ratio(f"one year of price-threshold by itself, {replication_s:.2f} s", year_s / replication_s, 100)

    print(
        f"{REPLICATIONS} replications of {asked.days} days in one call of cosim.run, with set-up, traces and referee:"
    )
    policies = {own.__name__: own for own in (NightCharging, NightChargingOnArrival)} | {rule: rule for rule in RULES}
    before_s = best_of(1, lambda: run(SLICE_STEPS))[0]
    for name in asked.policies or policies:
        whole_s = time_years(policies[name], YEAR | {"days": asked.days} | NEEDS.get(name, {}))
        # A shared machine's speed drifts, so the peer runs on both sides of each policy. Its faster time counts.
        after_s = best_of(1, lambda: run(SLICE_STEPS))[0]
        peer_step_s = min(before_s, after_s) / SLICE_STEPS
        own_step_s = whole_s / (REPLICATIONS * asked.days * DAY_STEPS)
        what = f"  {name}, {own_step_s * 1e6:.0f} µs a step against {peer_step_s * 1e3:.1f} ms"
        print_ratio(what, peer_step_s / own_step_s, 500)
        before_s = after_s


def time_years(policy, overrides):
    def run(changes):
        return cosim.run("ieee69", [policy], overrides=overrides | changes, workers=1)

    run({"days": 1, "replications": 2})  # loads the compiled code
    return best_of(1, lambda: run({"replications": REPLICATIONS}))[0]


if __name__ == "__main__":
    main()
