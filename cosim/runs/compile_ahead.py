"""On the first run after installing, let a spare core share the compiling.

A second process runs a few steps of the run's own rules, and starts with what the run needs last. It keeps nothing but
machine code. Whichever process reaches a loop first compiles it, and the other finds it in the cache.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from cosim.agents.controlled import ControlledGroup
from cosim.policies.built_in import is_built_in
from cosim.runs.compile_helper import compile_helper, give_to_helper
from cosim.simulation.batch import Batch
from cosim.simulation.own_metrics import OwnMetrics
from cosim.simulation.plan import Plan

_STEPS = 8


@contextmanager
def compiling_ahead(plan: Plan) -> Iterator[None]:
    """The helper runs none of a user's code."""
    rules = [one for one in plan.contenders if one.batched and is_built_in(one.template)]
    contenders = [] if plan.placement.agents else rules
    bare = replace(plan, contenders=contenders, own_metrics=OwnMetrics(), agent_templates={})
    with compile_helper():
        give_to_helper(partial(_rehearse, bare))
        yield


def _rehearse(plan: Plan) -> None:
    """The power flow comes first, as it takes longest and the run needs it last. Rules with events come next."""
    plan.grid.solve(np.zeros((1, len(plan.grid.bus_names))))
    world = plan.world(0)
    events_last = sorted(plan.contenders, key=lambda contender: bool(contender.wake_on))
    for contender in reversed(events_last):
        batch = Batch(plan, contender, [world])
        # The run is still compiling the loops that advance the devices, so a first step would only wait for it.
        for group in batch.worlds.groups:
            if isinstance(group, ControlledGroup):
                group.observe(batch.worlds.everyone, is_batched=True)
        clock = batch.worlds.clock
        clock.run(clock.process(batch.aggregator.run(range(min(_STEPS, batch.worlds.steps)), None)))
