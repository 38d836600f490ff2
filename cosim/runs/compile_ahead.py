"""On the first run after installing, let a spare core share the compiling.

A second process runs a few steps of the run's own rules, and starts with what the run needs last. It keeps nothing but
machine code. Whichever process reaches a loop first compiles it, and the other finds it in the cache.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import loky
import numpy as np

from cosim.agents.controlled import ControlledGroup
from cosim.foundation.code_cache import is_worth_compiling_ahead
from cosim.policies.built_in import is_built_in
from cosim.runs.workers import Workers
from cosim.simulation.batch import Batch
from cosim.simulation.own_metrics import OwnMetrics
from cosim.simulation.plan import Plan
from cosim.simulation.tally import add_energy

_STEPS = 8


@contextmanager
def compiling_ahead(plan: Plan) -> Iterator[None]:
    """The helper is stopped on leaving, finished or not. It runs none of a user's code."""
    if not is_worth_compiling_ahead(add_energy) or loky.cpu_count() < 2:
        yield
        return
    rules = [one for one in plan.contenders if one.batched and is_built_in(one.template)]
    bare = replace(plan, contenders=[] if plan.placement.agents else rules, own_metrics=OwnMetrics())
    with Workers(_rehearse, replace(bare, agent_templates={}), count=1) as helper:
        with suppress(Exception):  # the run then compiles all by itself
            helper.start(None)
        yield


def _rehearse(plan: Plan, _: None) -> None:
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
