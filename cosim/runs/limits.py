"""Refuse at once a run that could never finish, or never fit."""

from cosim.errors import InputError
from cosim.scenario.schema import DEVICE_TABLES, Scenario

_S_PER_STEP = 2e-5
_S_PER_DEVICE_STEP = 4e-8
_S_PER_JUMP = 3e-8
_BYTES_PER_BUS = 40  # three figures of its own, and two of the branch that feeds it


def visits_in(scenario: Scenario) -> float:
    """The most visits of vehicles that a replication can have."""
    hours = 24 * (scenario.days + scenario.warmup_days)
    return sum(
        cars.devices * hours / max(cars.interval_hours, min(low for low, _ in cars.stay_hours))
        for cars in scenario.vehicles
    )


def check_size(scenario: Scenario, runs: int, traced_runs: int, buses: int = 1) -> None:
    """`runs` counts replications times policies times points."""
    steps = float(scenario.steps)
    hours = 24 * (scenario.days + scenario.warmup_days)
    devices = sum(table.devices for kind in DEVICE_TABLES for table in getattr(scenario, kind))
    processes = [(table.devices, table.process()) for table in scenario.turbines]
    jumps = hours * sum(count * wind.jumps_per_hour for count, wind in processes)
    visits = visits_in(scenario)
    columns = sum(buses if name == "vm_pu" else 1 for name in scenario.output.traces) * bool(traced_runs)
    memory_gb = (
        8 * steps * (4 * len(scenario.series) + 12 + 2 * columns) + 40 * visits + 11_000 * (devices + 3 * buses)
    ) / 1e9
    days = runs * (steps * (_S_PER_STEP + _S_PER_DEVICE_STEP * (devices + buses)) + _S_PER_JUMP * jumps) / 86_400
    for amount, limit, unit, cure in (
        (devices, 200_000, "devices", "Let one device stand for several"),
        (memory_gb, 16, "GB of memory for one replication", "Lower days, or raise step_minutes"),
        (runs, 2_000_000, "replications over all policies and points", "Lower replications, or sweep fewer values"),
        (_BYTES_PER_BUS * runs * buses / 1e9, 14, "GB of figures by bus and branch", "Lower replications"),
        (8 * steps * columns * traced_runs / 1e9, 200, "GB of traces", "Lower output.trace_replications"),
        (days, 1000, "days of one core", "Lower days or replications"),
    ):
        if amount > limit:
            raise InputError(
                f"this run needs about {amount:,.3g} {unit}, and the limit is {limit:,}. In all it has {runs:,.3g} "
                f"replications of {steps:,.3g} steps, which would take at least {days:,.3g} days of one core. {cure}."
            )
