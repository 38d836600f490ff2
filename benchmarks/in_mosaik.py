"""A day of ieee69 inside mosaik, against mosaik-pandapower-2. Both get the same loads, and give every bus's voltage."""

from harness import print_machine, print_ratio  # isort: skip

import tempfile
import time
from pathlib import Path

import mosaik
import mosaik_api_v3
import numpy as np
import pandas as pd

import cosim

STEPS = 96
SIMULATORS = {
    "Ours": {"python": "cosim:MosaikSimulator"},
    "Theirs": {"python": "mosaik_components.pandapower:Simulator"},
    "Csv": {"python": "mosaik_csv:CSV"},
    "Log": {"python": "__main__:Log"},
}
SCENARIO = {"days": 1, "network": {"feeder": "ieee69"}, "series": {"load": {"kind": "constant", "value": 1}}}


class Log(mosaik_api_v3.Simulator):
    rows = []

    def __init__(self):
        model = {"public": True, "any_inputs": True, "params": [], "attrs": []}
        super().__init__({"type": "time-based", "models": {"Log": model}})

    def create(self, num, model):
        return [{"eid": "log", "type": model}]

    def step(self, now, inputs, max_advance):
        self.rows.append(sorted(inputs["log"]["vm_pu"].values()))
        return now + 900


def one_day(side, net, file):
    """The time of `world.run`, the time with set-up and shut-down too, and the voltages."""
    Log.rows.clear()
    start_s = time.perf_counter()
    with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
        loads = world.start("Csv", sim_start="2024-01-01 00:00:00", datafile=file).Data()
        log = world.start("Log").Log()
        if side == "Ours":
            grid = world.start(side, scenario=SCENARIO).Feeder()
            unit, power, voltage = "kw", "p_kw", "vm_pu"
        else:
            grid = world.start(side).Grid(net=net)
            unit, power, voltage = "mw", "P_load[MW]", "Vm[pu]"
        for number, bus in enumerate(child for child in grid.children if child.type == "Bus"):
            world.connect(loads, bus, (f"{unit}{number}", power))
            world.connect(bus, log, (voltage, "vm_pu"))
        run_s = time.perf_counter()
        world.run(until=STEPS * 900, print_progress=False)
        run_s = time.perf_counter() - run_s
    return run_s, time.perf_counter() - start_s, np.array(Log.rows)


def main():
    print_machine()
    loads_kw = np.random.default_rng(1).uniform(0, 20, (69, STEPS + 1))
    columns = {f"kw{bus}": kw for bus, kw in enumerate(loads_kw)}
    columns |= {f"mw{bus}": kw / 1e3 for bus, kw in enumerate(loads_kw)}
    best = {}
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "loads.csv"))
        pd.DataFrame(columns, pd.date_range("2024-01-01", periods=STEPS + 1, freq="15min", name="time")).to_csv(file)
        for side in ("Ours", "Theirs"):
            days = [one_day(side, cosim.load_feeder("ieee69").net, file) for _ in range(3)]
            best[side] = min(days, key=lambda day: day[0])
    ours, theirs = best.values()
    print_ratio(f"world.run, {ours[0]:.2f} s against {theirs[0]:.2f} s", theirs[0] / ours[0], 3)
    print_ratio(f"with set-up, {ours[1]:.2f} s against {theirs[1]:.2f} s", theirs[1] / ours[1], 3)
    print(f"The voltages differ by {np.abs(ours[2] - theirs[2]).max():.0e} p.u.")


if __name__ == "__main__":
    main()
