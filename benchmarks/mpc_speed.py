"""A week of `mpc` on `ieee69`, against an earlier version: python benchmarks/mpc_speed.py FOLDER

FOLDER holds that version unpacked, as from `git archive d900295`. Each version runs in a process of its own, on the
same weeks, and its saving is counted from its own `uncontrolled`.
"""

from harness import print_machine, print_ratio  # isort: skip

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

MEASURE = """
import json, pathlib, sys, time
import cosim
if pathlib.Path(cosim.__file__).with_name("runs").is_dir():
    from cosim.runs.experiment import prepare_run
    from cosim.simulation.batch import simulate
else:  # the layout of d900295
    from cosim.engine.experiment import prepare_run
    from cosim.engine.simulation import simulate

def prepared(**changes):
    return prepare_run("ieee69", ["uncontrolled", "mpc"], {"output.traces": []} | changes)[0]

short = prepared(days=0.25, warmup_days=0)
simulate(short, short.contenders[1], 0)  # compiling and importing are not timed
plan = prepared()
totals = {}
for replication in range(int(sys.argv[1])):
    for contender in plan.contenders:
        start = time.process_time()
        cost = simulate(plan, contender, replication).metrics["cost"]
        total = totals.setdefault(contender.name, {"cost": 0.0, "seconds": 0.0})
        total["seconds"] += time.process_time() - start
        total["cost"] += float(cost)
print(json.dumps(totals))
"""


def measured(folder, replications):
    """The processor seconds of a week of `mpc`, and what it saves in that week."""
    with tempfile.TemporaryDirectory() as neutral:
        done = subprocess.run(
            [sys.executable, "-c", MEASURE, str(replications)],
            cwd=neutral,
            env=os.environ | {"PYTHONPATH": str(folder.resolve())},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
    totals = json.loads(done.stdout)
    saving = totals["uncontrolled"]["cost"] - totals["mpc"]["cost"]
    return totals["mpc"]["seconds"] / replications, saving / replications


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, metavar="FOLDER")
    parser.add_argument("--replications", type=int, default=2)
    arguments = parser.parse_args()
    if not (arguments.earlier / "cosim" / "policies" / "mpc.py").is_file():
        parser.error(f"{arguments.earlier} has no cosim/policies/mpc.py. Give the top folder of an earlier version.")
    print_machine()
    seconds = {}
    for name, folder in (("earlier", arguments.earlier), ("this", Path(__file__).parent.parent)):
        seconds[name], saving = measured(folder, arguments.replications)
        print(f"{name} version: {seconds[name]:.1f} s a week, saving {saving:,.0f} EUR")
    print_ratio("mpc, against the earlier version", seconds["earlier"] / seconds["this"], 3)


if __name__ == "__main__":
    main()
