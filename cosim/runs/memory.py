"""How many worlds and workers fit in the memory that is really free."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from cosim.errors import InputError
from cosim.runs.limits import visits_in
from cosim.scenario.schema import TRACES
from cosim.simulation.plan import Plan

_USABLE_SHARE = 0.8
_PROCESS_BYTES = 250e6
"""Python with NumPy and numba, before it holds anything."""
_WIND_WINDOW_BYTES = 200e3
_METRIC_COPIES = 2
"""Of one world's steps, as room for what a user's metric computes from them."""
_CLUSTER_STEPS_BYTES = 500e6
_CONTROL_GROUPS = (
    ("memory.max", "memory.current", "memory.stat"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "memory/memory.stat"),
)


class Fit(NamedTuple):
    """What the memory allows."""

    workers: int
    worlds: int
    """In one batch."""


def fit(plans: list[Plan], workers: int, most_worlds: int) -> Fit:
    """Fewer worlds come before fewer workers. A run that cannot hold one world is refused."""
    free = _USABLE_SHARE * free_bytes()
    each_world = max(map(_bytes_of_world, plans))
    each_worker = max(map(_bytes_of_block, plans)) + _METRIC_COPIES * max(map(_bytes_for_metrics, plans))
    if each_worker + each_world > free:
        raise InputError(
            f"One replication needs about {(each_worker + each_world) / 1e9:.2g} GB, and {free / 1e9:.2g} GB of memory "
            "can be had. Lower days or output.trace_replications, raise step_minutes, or free some memory."
        )
    workers = max(min(workers, int(free // (_PROCESS_BYTES + each_worker + each_world))), 1)
    room = free / workers - each_worker - (_PROCESS_BYTES if workers > 1 else 0)
    return Fit(workers, max(min(most_worlds, int(room // each_world)), 1))


def worlds_on_cluster(plans: list[Plan], most_worlds: int) -> int:
    """Its workers' memory is not known, so the steps that users' metrics need are held to a modest size."""
    each_world = max(map(_bytes_for_metrics, plans))
    return max(min(most_worlds, int(_CLUSTER_STEPS_BYTES // max(each_world, 1))), 1)


def free_bytes() -> float:
    """Within a container's limit, if there is one."""
    free = float(psutil.virtual_memory().available)
    for files in _CONTROL_GROUPS:
        with suppress(OSError, ValueError):  # not on this system, or without a limit
            limit, used, details = ((Path("/sys/fs/cgroup") / name).read_text() for name in files)
            droppable = dict(line.split() for line in details.splitlines()).get("inactive_file", 0)
            free = min(free, int(limit) - int(used) + int(droppable))
    return free


def _bytes_of_block(plan: Plan) -> float:
    """The meters and the power flows of the snapshots that are solved together."""
    return plan.block_snapshots * plan.snapshot_bytes


def _bytes_for_metrics(plan: Plan) -> float:
    """Every step of one world. Nothing without a user's metric."""
    own = plan.own_metrics
    columns = len(TRACES) + len(own.bus_names) + len(own.branch_names) if own.functions else 0
    return 8 * columns * (plan.scenario.steps - plan.scenario.warmup_steps)


def _bytes_of_world(plan: Plan) -> float:
    scenario = plan.scenario
    series = len(plan.demand.series_names)
    buses = len(plan.grid.bus_names)
    traced = scenario.output.traces if scenario.output.trace_replications else []
    columns = sum(buses if name == "vm_pu" else 1 for name in traced)
    history_steps = scenario.forecast.history_days * 1440 / scenario.step_minutes
    # The series are held as drawn, side by side with the other worlds', and by a forecaster.
    by_step = scenario.steps * (3 * series + 8 + 2 * columns) + history_steps * series
    turbines = sum(table.devices for table in scenario.turbines)
    built_in = 8 * by_step + 80 * visits_in(scenario) + _WIND_WINDOW_BYTES * turbines + 600 * plan.device_count
    return built_in + 200 * buses + _bytes_for_metrics(plan)
