"""What the benchmarks share. Import it first: it pins every library to one thread."""

import os
import platform
import time
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"


def best_of(repeats, work, clock=time.perf_counter):
    """The shortest time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


def print_machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    print(f"{models[0] if models else platform.machine()}, Python {platform.python_version()}")


def print_ratio(what, ratio, target):
    print(f"{what}: {ratio:,.1f} times (target {target:,}: {'met' if ratio >= target else 'MISSED'})")
