"""Unbalanced feeders at fixed taps against OpenDSS's own yearly mode, and the memory of a large run.

The 8500-node feeder is read from ../shared/data, or from the path of its Master.dss given as an argument.
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import resource
import sys
import time
from pathlib import Path

import numpy as np

import cosim
from cosim.networks.opendss.child import in_child
from cosim.networks.opendss.engine import node_volts, settled

BLOCK = 672
MASTER_8500 = Path(__file__).parents[2] / "shared/data/feeders/opendss/IEEETestCases/8500-Node/Master.dss"
ANY_VOLTAGE = "vminpu=0.3 vlowpu=0.2 vmaxpu=2"


def demand(feeder, steps, columns):
    """A daily load shape, and chargers of 7 kW that are on for three tenths of the time."""
    rng = np.random.default_rng(0)
    scale = 0.65 + 0.25 * np.sin(np.arange(steps) * np.pi / 48) + rng.normal(0, 0.02, steps)
    p_kw = np.zeros((steps, len(feeder.bus_names)))
    p_kw[:, columns] = 7.0 * (rng.random((steps // 8, len(columns))) < 0.3).repeat(8, axis=0)
    return scale, p_kw


def compare(label, feeder, engine, chargers, steps, their_vm_pu):
    """`chargers` has the terminal and the kV of each column that gets one."""
    scale, p_kw = demand(feeder, steps, list(chargers))
    command = engine.Text.Command

    def shape(name, values):
        command(f"new loadshape.{name} npts={steps} minterval=15")
        engine.LoadShape.Name(name)
        engine.LoadShape.PMult(values.tolist())

    shape("own", scale)
    command("batchedit load..* yearly=own")
    for column, (terminal, kv) in chargers.items():
        shape(f"at{column}", p_kw[:, column])
        command(f"new load.at{column} bus1={terminal} phases=1 kv={kv} kw=1 kvar=0 yearly=at{column} {ANY_VOLTAGE}")

    def yearly():
        """At its default tolerance and without monitors, so it keeps nothing but the last step."""
        command(f"set mode=yearly stepsize=15m number={steps} controlmode=off tolerance=1e-4")
        engine.Solution.Solve()

    def ours():
        """In blocks, as a run does. Every voltage and loading of every step is kept."""
        for first in range(0, steps, BLOCK):
            flow = feeder.solve(p_kw[first : first + BLOCK], load_scale=scale[first : first + BLOCK])
        return flow

    peer_s, _ = best_of(3, yearly, time.process_time)
    ours_s, flow = best_of(5, ours, time.process_time)
    theirs = their_vm_pu()
    apart_pu = np.abs(theirs - flow.vm_pu[-1, -len(theirs) :]).max()
    print(f"{label}, OpenDSS: {1e6 * peer_s / steps:.0f} µs a step. Its last step is {apart_pu:.0e} p.u. from ours")
    print_ratio(f"{label}, ours: {1e6 * ours_s / steps:.1f} µs a step", peer_s / ours_s, 10)


def ieee123():
    feeder = cosim.load_feeder("ieee123-3ph")
    peer = feeder._referee()
    peer.build(feeder._solver.positions)
    chargers = {}
    for column in np.random.default_rng(0).choice(np.flatnonzero(feeder._grid.phase_load_kw), 90, replace=False):
        bus, phase = feeder.bus_names[column].split(".")
        chargers[column] = (f"{bus}.{'abc'.index(phase) + 1}", 4.16 / 3**0.5)
    compare("IEEE 123", feeder, peer.engine, chargers, 35_040, peer.voltages_pu)


def ieee8500(master):
    feeder = cosim.load_feeder(master)
    engine = settled(feeder._script.commands, None).engine
    houses = np.random.default_rng(0).choice(np.flatnonzero(feeder._grid.load_kw), 1000, replace=False)
    chargers = {column: (f"{feeder.bus_names[column]}.1.2", 0.24) for column in houses}

    def their_vm_pu():
        volts = dict(zip(map(str.lower, engine.Circuit.YNodeOrder()), node_volts(engine), strict=True))
        return feeder._model.column_vm_pu(np.array([volts[name] for name in feeder._node_names]))

    compare("IEEE 8500", feeder, engine, chargers, BLOCK, their_vm_pu)


def week(master):
    """Returns its processor time, and the peak memory of this process and of OpenDSS's."""
    cars = {"count": 1000, "capacity_kwh": 60, "charger_kw": 7, "arrival_probability": [0.02] * 16 + [0.3] * 8}
    cars["stay_hours"] = [[10, 13]]
    scenario = {"network": {"feeder": str(master)}, "days": 7, "replications": 1, "vehicles": [cars]}
    cosim.run(scenario, ["uncontrolled"], workers=1)
    peaks_kb = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return time.process_time(), *(kb * 1024 / 1e9 for kb in peaks_kb)


def main():
    print_machine()
    master = Path(sys.argv[1]) if len(sys.argv) > 1 else MASTER_8500
    if master.is_file():  # first, as a child starts with its parent's peak
        seconds, own_gb, child_gb = in_child(week, master, limit_s=900)
        print(f"A week of IEEE 8500 with 1,000 vehicles: {seconds:.0f} s, {own_gb:.2f} GB (target: under 2 GB)")
        print(f"OpenDSS's own process: at most {child_gb:.2f} GB")
    ieee123()
    if master.is_file():
        ieee8500(master)
    else:
        print(f"IEEE 8500 is left out, as there is no {master}.")


if __name__ == "__main__":
    main()
