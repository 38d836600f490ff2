"""Replay a replication to show the models that an optimising policy solves in it."""

from collections.abc import Mapping
from typing import Any

from cosim.agents.view import SetPoints, View
from cosim.errors import InputError
from cosim.optimisation.program import Solve, kept_solves
from cosim.optimisation.solved_model import SolvedModel
from cosim.runs.experiment import prepare_run
from cosim.scenario.documents import Source
from cosim.simulation.batch import simulate


def solved_models(
    scenario: Source, policy: Any, *, step: int = 0, replication: int = 0, overrides: Mapping[str, Any] | None = None
) -> list[SolvedModel]:
    """Run a replication up to a step, and return the models that a built-in policy solves in that step.

    Args:
        scenario: As for `run`.
        policy: One policy, such as "mpc".
        step: Counted from the start, warm-up included. The replication is run up to it.
        replication: Its number, from 0.
        overrides: Changes to the scenario, as for `run`.

    Returns:
        A list with a [`SolvedModel`](running.md#solvedmodel) for each solve, in order.

    Raises:
        InputError: If the input is bad, or the policy solves nothing in that step.
        PolicyError: If the policy fails.
    """
    plan, _ = prepare_run(scenario, [policy], overrides or {})
    steps = plan.scenario.steps
    if step not in range(steps):
        raise InputError(f"step is {step!r}, and the run has {steps} steps. Give a whole number from 0 to {steps - 1}.")
    if not isinstance(replication, int) or replication < 0:
        raise InputError(f"replication is {replication!r}. Give a whole number from 0 up.")
    contender = plan.contenders[0]
    running = contender.ready(plan.site())
    solves: list[Solve] = []

    def decide(view: View) -> SetPoints | None:
        if view.step > step:
            return None
        if view.step < step:
            return running.decide(view)
        with kept_solves(solves):
            return running.decide(view)

    simulate(plan, contender.with_function(decide, contender.batched), replication)
    if not solves:
        raise InputError(
            f"Policy '{contender.name}' solves no model in step {step}. "
            "Name an optimising policy, and a step in which it plans, such as 0."
        )
    return [SolvedModel(solve) for solve in solves]
