"""Catch a batched policy whose answer in one world depends on the others."""

import itertools
from math import isclose

import numpy as np

from cosim.agents.aggregator import PolicyError
from cosim.agents.world import World, Worlds
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.policies.registry import Contender
from cosim.simulation.batch import Batch, Outcome
from cosim.simulation.plan import Plan

_CHECKED_DAYS = 2
_MOST_STEPS = 400
_DRAWN_WORLDS = 3
_DRAWN_DAYS = 14
"""Forecasts look beyond the checked days. Setting up a batch for more would only take time."""
_ROUNDING = 1e-5
"""Wide enough for a neural network in single precision, whose sums depend on the width of the batch."""
_WHOLE_RUN_METRICS = ("cost", "import_kwh", "export_kwh", "losses_kwh", "peak_import_kw")
_CURE = (
    "Each row of the view's arrays is a world of its own. Give every sum, mean, max, any or sort the axis of the "
    "devices, as in x.sum(axis=1, keepdims=True), and choose with np.where in place of if. Keep state with a row for "
    "each world, picked by view.worlds at an event, and draw no random numbers. Or remove batched = True."
)


class MixedWorldsError(InputError):
    """It ends the whole run, as every batch of the policy is in doubt."""


def check_keeps_worlds_apart(plan: Plan, contender: Contender, most_worlds: int) -> None:
    """Run the first days of a batch, and two of its worlds alone. Every device must draw the same.

    The batch is as wide as the real ones, as a sum over its worlds may reach a limit only then. A few worlds fill it.
    """
    # A batch as wide as a kind of device would let an array of worlds pass for one of devices.
    widths = {len(devices) for devices in (*plan.placement.by_kind.values(), plan.placement.inverters)}
    count = next(count for count in itertools.count(max(most_worlds, _DRAWN_WORLDS)) if count not in widths)
    steps = plan.scenario.warmup_steps + _DRAWN_DAYS * 1440 // plan.scenario.step_minutes
    drawn = [plan.world(replication).first(steps) for replication in range(_DRAWN_WORLDS)]
    worlds = list(itertools.islice(itertools.cycle(drawn), count))
    try:
        alone = {row: _readings(plan, contender, [worlds[row]]) for row in (0, _DRAWN_WORLDS - 1)}
    except PolicyError:
        return  # the run itself reports a policy that fails on one world
    try:
        together = _readings(plan, contender, worlds)
    except PolicyError as error:
        if any(_fails_alone(plan, contender, world) for world in drawn[1:-1]):
            return
        raise InputError(f"{error}\nIt works on one world, and fails on several. {_CURE}") from None
    for row, readings in alone.items():
        for kind, own in readings.items():
            differs = ~np.isclose(own[:, 0], together[kind][:, row], rtol=_ROUNDING, atol=_ROUNDING).all(axis=1)
            if differs.any():
                raise InputError(
                    f"Policy '{contender.name}' mixes worlds: in step {differs.argmax()} of replication {row}, "
                    f"view.{kind} get other set-points in a batch than alone. {_CURE}"
                )


def check_whole_run(plan: Plan, contender: Contender, world: World, together: Outcome) -> None:
    """Run one world of a finished batch again by itself, which shows mixing that starts after the first days."""
    alone = Batch(plan, contender, [world]).run()[0]
    for metric in _WHOLE_RUN_METRICS:
        own = alone.metrics[metric]
        mixed = together.metrics[metric]
        if not isclose(own, mixed, rel_tol=10 * _ROUNDING, abs_tol=_ROUNDING):
            raise MixedWorldsError(
                f"Policy '{contender.name}' mixes worlds: in replication {world.chance.replication}, {metric} is "
                f"{mixed:.6g} in a batch and {own:.6g} alone. {_CURE}"
            )


def _fails_alone(plan: Plan, contender: Contender, world: World) -> bool:
    try:
        _readings(plan, contender, [world])
    except PolicyError:
        return True
    return False


def _readings(plan: Plan, contender: Contender, each: list[World]) -> dict[str, Floats]:
    """The meters of each kind over the first days, [steps, worlds, devices]."""
    batch = Batch(plan, contender, each)
    worlds = batch.worlds
    reader = _MeterReader(worlds)
    steps = min(_CHECKED_DAYS * 1440 // plan.scenario.step_minutes, _MOST_STEPS, worlds.steps)
    try:
        worlds.clock.run(worlds.clock.process(batch.aggregator.run(range(steps), reader)))
    finally:
        worlds.close()
    return {kind: np.concatenate(blocks) for kind, blocks in reader.blocks.items()}


class _MeterReader:
    """Takes the recorder's place."""

    def __init__(self, worlds: Worlds) -> None:
        self._groups = [group for group in worlds.groups if group.names]
        self.blocks: dict[str, list[Floats]] = {group.kind: [] for group in self._groups}

    def close_step(self) -> None:
        pass

    def close_block(self, steps: slice) -> None:
        for group in self._groups:
            meters = [meter for meter in (group.meter_kwh, group.meter_kvarh) if meter is not None]
            self.blocks[group.kind].append(np.concatenate(meters, axis=2)[: steps.stop - steps.start])
            group.empty_meters()
