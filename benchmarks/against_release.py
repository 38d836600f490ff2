"""The whole command, and runs that cannot be batched, against an older checkout in the same run.

python benchmarks/against_release.py FOLDER
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import os
import subprocess
import sys
import tempfile
from pathlib import Path

USERS_CODE = """
import cosim

class NightCharging(cosim.Policy):
    wake_on = ("arrival",)

    def decide(self, view):
        cars = view.vehicles
        go = (view.hour_of_day < 6) | (cars.laxity_hours < 1)
        return cosim.SetPoints(vehicles_kw=cars.max_charge_kw * go)

class Pump(cosim.Agent):
    def run(self):
        while True:
            self.power_kw = 4
            yield self.env.timeout(self.rng.exponential(0.5))
            self.power_kw = 0
            yield self.env.timeout(self.rng.exponential(1.0))
"""
TIMED_RUN = """
import sys, time
import cosim

policy = sys.argv[1]
scenario = {"extends": "ieee69"}
if sys.argv[2] == "agents":
    scenario["agents"] = [{"kind": "own.py:Pump", "count": 10}]
times = []
for days in (1, 40, 40):
    start = time.perf_counter()
    cosim.run(scenario, [policy], replications=1, days=days, workers=1)
    times.append(time.perf_counter() - start)
print(min(times[1:]))
"""
ALONE = [
    ("own.py:NightCharging", "none"),
    ("uncontrolled", "agents"),
    *((rule, "none") for rule in ("uncontrolled", "price-threshold", "peak-shaving", "least-laxity", "volt-watt")),
]


def python(checkout, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True, text=True).stdout


def command_s(checkout, folder):
    command = ("-m", "cosim", "run", "ieee69")
    python(checkout, folder, *command, "--replications", "2", "--days", "1")  # fills the cache of compiled code
    return best_of(1, lambda: python(checkout, folder, *command))[0]


def main():
    print_machine()
    checkouts = (Path(sys.argv[1]).resolve(), Path(__file__).resolve().parents[1])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "own.py").write_text(USERS_CODE)
        older_s, present_s = (command_s(checkout, folder) for checkout in checkouts)
        print_ratio(f"cosim run ieee69, {present_s:.1f} s against {older_s:.1f} s", older_s / present_s, 5)
        print("One replication of 40 days:")
        for policy, agents in ALONE:
            older_s, present_s = (float(python(own, folder, "-c", TIMED_RUN, policy, agents)) for own in checkouts)
            what = f"{policy} with ten of a user's agents" if agents == "agents" else policy
            print_ratio(f"  {what}, {present_s:.2f} s against {older_s:.2f} s", older_s / present_s, 1)


if __name__ == "__main__":
    main()
