"""A SimBench grid's year on its own profiles, against pandapower's run_timeseries. It needs the package simbench.

python benchmarks/simbench_year.py [CODE]             speed, on a slice of the peer's year
python benchmarks/simbench_year.py CODE --totals 366  the totals of the first days, against the peer's
python benchmarks/simbench_year.py CODE --memory      the peak memory of one process that runs the year
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import argparse
import copy
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandapower as pp
import simbench
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import cosim

STEPS = 35_136
SLICE_STEPS = 1000
YEAR = {"timezone": "Europe/Berlin", "start": "2016-01-01", "days": 366, "draw_weeks": False, "replications": 1}
BATCH_OUTPUT = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), ("res_trafo", "loading_percent")]
TOTALS_OUTPUT = [("res_line", "pl_mw"), ("res_trafo", "pl_mw"), ("res_ext_grid", "p_mw")]


def peer(net):
    """Return a function that runs some steps in pandapower, recycling all that it can."""
    net = copy.deepcopy(net)
    for (table, column), values in simbench.get_absolute_values(net, profiles_instead_of_study_cases=True).items():
        if values.shape[1]:
            ConstControl(net, table, column, values.columns, values.columns, DFData(values))

    def run(steps, logged):
        writer = OutputWriter(net, range(steps), output_path=None, log_variables=list(logged))
        run_timeseries(net, range(steps), verbose=False)
        return writer.output

    return run


def compare_totals(net, days):
    ours = cosim.run(YEAR | {"days": days}, ["uncontrolled"], network=net, workers=1).table.iloc[0]
    output = peer(net)(96 * days, BATCH_OUTPUT + TOTALS_OUTPUT)
    loading = np.hstack([output["res_line.loading_percent"], output["res_trafo.loading_percent"]])
    losses_mw = output["res_line.pl_mw"].sum().sum() + output["res_trafo.pl_mw"].sum().sum()
    for name, own, theirs in (
        ("losses, kWh", ours.losses_kwh, 250 * losses_mw),
        ("net import, kWh", ours.import_kwh - ours.export_kwh, 250 * output["res_ext_grid.p_mw"].sum().sum()),
        ("overload, h", ours.overload_hours, (loading > 100).any(axis=1).sum() / 4),
        ("highest loading, %", ours.max_loading_percent, np.nanmax(loading)),
    ):
        print(f"  {name}: {own:,.3f} against {theirs:,.3f}")


def measure_memory(net):
    """In a process of its own, which reads the file, runs the year and gathers the results."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "grid.json"
        pp.to_json(net, str(file))
        scenario = YEAR | {"network": {"feeder": str(file)}}
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", f"import cosim; cosim.run({scenario!r}, ['uncontrolled'], workers=1)"], check=True
        )
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    print(f"{time.perf_counter() - started:.0f} s, and at most {peak_gb:.2f} GB (limit 2)")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("code", nargs="?", default="1-MV-rural--2-sw")
    parser.add_argument("--totals", type=int, metavar="DAYS")
    parser.add_argument("--memory", action="store_true")
    asked = parser.parse_args()
    print_machine()
    net = simbench.get_simbench_net(asked.code)
    print(f"{asked.code}: {len(net.bus):,} buses")
    if asked.memory:
        measure_memory(net)
        return
    if asked.totals:
        compare_totals(net, asked.totals)
        return

    run = peer(net)
    run(10, BATCH_OUTPUT)
    peer_s, _ = best_of(3, lambda: run(SLICE_STEPS, BATCH_OUTPUT))
    year_s = peer_s * STEPS / SLICE_STEPS
    print(f"run_timeseries: {peer_s / SLICE_STEPS * 1e3:.2f} ms a step, so {year_s:.0f} s for the year")
    ours_s, _ = best_of(4, lambda: cosim.run(YEAR, ["uncontrolled"], network=net, workers=1))
    print_ratio(f"cosim.run, with set-up, traces and referee, {ours_s:.2f} s", year_s / ours_s, 100)


if __name__ == "__main__":
    main()
