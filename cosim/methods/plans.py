"""Plans for the built-in studies that drive the engine themselves. Unlike `Job`, these are not public."""

from typing import Any

from cosim.agents.chance import Chance
from cosim.agents.clock import Timeline
from cosim.foundation.arrays import Floats
from cosim.methods.job import Job
from cosim.networks.feeder import Feeder
from cosim.policies.registry import resolve
from cosim.runs.limits import check_size
from cosim.simulation.plan import Plan
from cosim.simulation.preparation import make_plan


def plan_for(job: Job, feeder: Feeder, policies: Any = ("uncontrolled",), **changes: Any) -> Plan:
    """For the scenario with some of its top-level keys changed. These studies report no metric of the user's."""
    scenario = job.scenario.model_copy(update={"metrics": {}} | changes)
    check_size(scenario, scenario.replications, 1, len(feeder.bus_names))
    return make_plan(scenario, feeder, resolve(policies, scenario.policy, "policies"))


def straight_plan(job: Job, feeder: Feeder, **changes: Any) -> tuple[Plan, Timeline, Floats]:
    """A plan that runs straight on from `start`, with the timeline and series of its first replication."""
    plan = plan_for(job, feeder, **{"draw_weeks": False, "warmup_days": 0} | changes)
    chance = Chance(plan.scenario.seed, 0)
    timeline = plan.calendar.timeline(chance)
    return plan, timeline, plan.series(timeline, chance)


def idle_controls(plan: Plan) -> list[str]:
    """A notice for a study that solves snapshots by themselves, if the feeder has anything that would answer them."""
    if plan.grid.controls is None and plan.grid.curves is None:
        return []
    return [
        "This study's power flows hold taps and capacitors as stated, and leave out inverters' limits and curves. "
        "`cosim run` lets them act."
    ]
