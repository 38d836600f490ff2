"""How time and memory grow, and what a second worker gives. Each measurement has a process of its own."""

from harness import best_of, print_machine, print_ratio  # isort: skip

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cosim
from cosim.networks.bus_tables import network_from_tables

TRACED = {"output.trace_replications": 10**6, "draw_weeks": False}
CASES = {
    "days": ({"days": 36.5, "replications": 4}, {"days": 365, "replications": 4}),
    "replications": ({"replications": 60}, {"replications": 600}),
    "vehicles": (
        {"vehicles.home.count": 600, "vehicles.home.charger_kw": 1},
        {"vehicles.home.count": 6270, "vehicles.home.charger_kw": 0.1},
    ),
    "buses": ({"buses": 200}, {"buses": 2000}),
}


def radial_network(buses):
    parents = [np.random.default_rng(bus).integers(bus // 2, bus) for bus in range(1, buses)]
    lines = pd.DataFrame({"from_bus": parents, "to_bus": range(1, buses), "r_ohm": 0.1, "x_ohm": 0.1, "b_us": 0})
    loads = pd.DataFrame({"p_kw": 3800 / buses, "q_kvar": 1000 / buses}, index=range(buses))
    return network_from_tables("radial", loads, lines, kv=12.66, source=0)


def measure(changes):
    """In this process. Print the seconds of the run, once all is compiled, and the peak memory."""
    buses = changes.pop("buses", None)
    keys = {"workers": 1, "network": buses and radial_network(buses), "policies": ["price-threshold"]}
    cosim.run("ieee69", days=0.1, replications=1, **keys)
    with tempfile.TemporaryDirectory() as folder:
        overrides = TRACED | {"replications": 20} | changes
        seconds, _ = best_of(1, lambda: cosim.run("ieee69", overrides=overrides, out=Path(folder, "r.h5"), **keys))
    print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


def measured(changes):
    return json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(changes)]))


def main():
    print_machine()
    measured({"replications": 1})  # so that no measurement holds the compiler's memory
    for name, (small, large) in CASES.items():
        (small_s, small_mb), (large_s, large_mb) = measured(small), measured(large)
        print(
            f"ten times the {name}: {small_s:.1f} to {large_s:.1f} s, {large_s / small_s:.1f} times (at most 12); "
            f"{small_mb:.0f} to {large_mb:.0f} MB, {large_mb / small_mb:.2f} times (1.2 for days, replications)"
        )
    command = [sys.executable, "-m", "cosim", "run", "ieee69", "--replications", "250", "--workers"]
    # In turns, so that a slow spell of the machine does not fall on one side alone.
    turns = [best_of(1, lambda n=n: subprocess.run([*command, n], capture_output=True, check=True))[0] for n in "1212"]
    one_s, two_s = min(turns[::2]), min(turns[1::2])
    print_ratio(f"two workers, {two_s:.0f} s against {one_s:.0f} s", one_s / two_s, 1.7)


if __name__ == "__main__":
    measure(json.loads(sys.argv[1])) if sys.argv[1:] else main()
