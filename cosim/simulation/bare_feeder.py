"""Whether the feeder breaks its limits before the scenario adds any device."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.world import BLOCK_STEPS
from cosim.foundation.arrays import Floats
from cosim.networks.feeder import Feeder
from cosim.networks.pandapower_solver import PandapowerSolver
from cosim.policies.simple import Uncontrolled
from cosim.results import places, risk
from cosim.scenario.schema import DEVICE_TABLES, Scenario
from cosim.simulation.live_network import LiveNetwork
from cosim.simulation.plan import Plan
from cosim.simulation.watch import Watch

_MOST_REPLICATIONS = 20
# Work is counted in buses times steps, and not by the clock, so that the finding is the same on any machine.
_MOST_WORK = 2_000_000
_CONTROL_COST = 4  # controls take several power flows for each step
_NO_PART_OF_THE_FEEDER = {*DEVICE_TABLES, "policy", "market", "forecast", "reserve", "outages"}


class Figures(NamedTuple):
    """Of one replication."""

    buses: Floats
    branches: Floats
    diverged_steps: int


def stand_in(plan: Plan) -> str | None:
    """The policy whose replications are those of the feeder alone, if there is one."""
    scenario = plan.scenario
    if scenario.outages.possible or any(table.devices for kind in DEVICE_TABLES for table in getattr(scenario, kind)):
        return None
    return next((contender.name for contender in plan.contenders if type(contender.template) is Uncontrolled), None)


def depends_on(scenario: Scenario) -> str:
    """Points of a sweep that agree on this have the same feeder alone."""
    settings = scenario.model_dump(mode="json", fallback=repr, exclude=_NO_PART_OF_THE_FEEDER)
    # Measured plug-ins can narrow the weeks that are drawn.
    measured = [cars.model_dump(mode="json") for cars in scenario.vehicles if cars.plug_ins]
    return json.dumps([settings, measured])


def affordable(plan: Plan) -> int:
    """How many replications are solved without devices: never none, and never so many that the run waits."""
    if isinstance(plan.grid.solver, PandapowerSolver):
        return 1
    work = plan.scenario.steps * len(plan.grid.bus_names)
    if plan.alone.grid.controls is not None or plan.alone.grid.curves is not None:
        work *= _CONTROL_COST
    return min(max(_MOST_WORK // work, 1), _MOST_REPLICATIONS)


def solve_alone(plan: Plan, replication: int) -> Figures:
    """The measured steps of a replication's own world, without devices and without outages."""
    chance = Chance(plan.scenario.seed, replication)
    timeline = plan.calendar.timeline(chance)
    series = plan.series(timeline, chance)
    alone = plan.alone
    network = LiveNetwork(alone.grid, alone.placement, worlds=1)
    block_steps = BLOCK_STEPS if alone.grid.controls is None else 1
    watch = Watch(plan)
    diverged_steps = 0
    for first in range(plan.scenario.warmup_steps, timeline.steps, block_steps):
        values = series[first : first + block_steps]
        when = (first * timeline.step_hours, timeline.hour_of_day[[first]])
        flow = network.solve(alone.with_renewables(values), alone.asked_kva(values), np.ones(1, bool), *when)
        watch.add(flow, np.full(len(flow.converged), timeline.step_hours), flow.converged)
        diverged_steps += int(np.sum(~flow.converged))
    return Figures(watch.buses(), watch.branches(), diverged_steps)


def finding(plan: Plan, feeder: Feeder, replications: Iterable[Figures]) -> dict[str, Any]:
    """What the provenance keeps. The worst bus and branch are None unless they break a limit."""
    figures = list(replications)
    buses = np.array([one.buses for one in figures])
    branches = np.array([one.branches for one in figures])
    broken = (buses[:, 0] > 0).any(axis=1) | (branches[:, 0] > 0).any(axis=1)
    network = plan.scenario.network
    bus = places.worst_bus(risk.bus_risks({"": buses}, list(feeder.bus_names)), network.v_min_pu, network.v_max_pu)
    branch = places.worst_branch(risk.branch_risks({"": branches}, branch_labels(feeder)))
    return {
        "replications": len(figures),
        "replications_beyond_limits": int(broken.sum()),
        "diverged_steps": sum(one.diverged_steps for one in figures),
        "worst_bus": _if_beyond_limit(bus),
        "worst_branch": _if_beyond_limit(branch),
    }


def _if_beyond_limit(place: places.Place | None) -> places.Place | None:
    if place is None or not place["beyond_limit"]:
        return None
    return {name: value for name, value in place.items() if name not in ("policies", "beyond_limit")}


def branch_labels(feeder: Feeder) -> risk.BranchLabels:
    """What tells a reader which branch is which."""
    branches = feeder._branches
    return {
        "branch": [branch.name for branch in branches],
        "kind": [branch.table for branch in branches],
        "index": [branch.index for branch in branches],
        "from_bus": [feeder.bus_names[branch.from_bus] for branch in branches],
        "to_bus": [feeder.bus_names[branch.to_bus] for branch in branches],
    }
