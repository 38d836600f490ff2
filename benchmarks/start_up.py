"""The smallest run, and the first one after installing, against an older checkout.

    python benchmarks/start_up.py OLDER_CHECKOUT

Each side runs from a temporary copy, with its bytecode in place as pip leaves it, and with an empty cache of its own.
"""

from harness import print_machine, print_ratio  # isort: skip

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

SMALLEST_RUN = ("--replications", "1", "--days", "1", "--workers", "1")
TARGET = 2


class Duration(NamedTuple):
    clock_s: float
    processor_s: float


def install(checkout, folder):
    """Copy the package, in which links lead to the other source folders."""
    shutil.copytree(checkout / "cosim", folder / "cosim", ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return folder


def timed_run(folder, scenario):
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / f"cache-{scenario}")}
    command = [sys.executable, "-m", "cosim", "run", scenario, *SMALLEST_RUN]
    before = os.times()
    start = time.perf_counter()
    finished = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    clock_s = time.perf_counter() - start
    after = os.times()
    if finished.returncode:
        raise SystemExit(finished.stderr)
    return Duration(
        clock_s, after.children_user + after.children_system - before.children_user - before.children_system
    )


def print_both(what, old, new):
    print(f"{what}: {old.clock_s:.1f} s before and {new.clock_s:.1f} s now")
    print_ratio("  by the clock", old.clock_s / new.clock_s, TARGET)
    if new.processor_s:  # Windows does not count it
        label = f"  in processor time, {old.processor_s:.1f} s and {new.processor_s:.1f} s"
        print_ratio(label, old.processor_s / new.processor_s, TARGET)


def compare(folders, scenario, repeats):
    first = [timed_run(folder, scenario) for folder in folders]
    rounds = [[timed_run(folder, scenario) for folder in folders] for _ in range(repeats)]
    later = [min(durations) for durations in zip(*rounds, strict=True)]
    added = [
        Duration(cold.clock_s - warm.clock_s, cold.processor_s - warm.processor_s)
        for cold, warm in zip(first, later, strict=True)
    ]
    print_both(f"{scenario}, the smallest run", *later)
    print_both(f"{scenario}, what compiling adds to the first run", *added)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("older", type=Path, help="the folder of an older checkout")
    parser.add_argument("--scenarios", nargs="+", default=["ieee69", "microgrid"])
    parser.add_argument("--repeats", type=int, default=3, help="of the smallest run, of which the fastest counts")
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        older = install(arguments.older, Path(scratch) / "older")
        current = install(Path(__file__).resolve().parents[1], Path(scratch) / "current")
        for name in arguments.scenarios:
            compare((older, current), name, arguments.repeats)
