"""Catch a batched policy whose answer in one world depends on the others."""

import numpy as np

from cosim.agents.aggregator import PolicyError
from cosim.agents.world import World, Worlds
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.policies.registry import Contender
from cosim.simulation.batch import Batch
from cosim.simulation.plan import Plan

_CHECKED_DAYS = 2
_MOST_STEPS = 400
_ROUNDING = 1e-7
_CURE = (
    "Each row of the view's arrays is a world of its own. Give every sum, mean, max, any or sort the axis of the "
    "devices, as in x.sum(axis=1, keepdims=True), and choose with np.where in place of if. Keep state with a row for "
    "each world, picked by view.worlds at an event, and draw no random numbers. Or remove batched = True."
)


def check_keeps_worlds_apart(plan: Plan, contender: Contender) -> None:
    """Run the first days of a few worlds together, and two of them alone. Every device must draw the same."""
    # A batch as wide as a kind of device would let an array of worlds pass for one of devices.
    widths = {len(devices) for devices in (*plan.placement.by_kind.values(), plan.placement.inverters)}
    count = next(count for count in range(3, 99) if count not in widths)
    worlds = [plan.world(replication) for replication in range(count)]
    try:
        alone = {row: _readings(plan, contender, [worlds[row]]) for row in (0, count - 1)}
    except PolicyError:
        return  # the run itself reports a policy that fails on one world
    try:
        together = _readings(plan, contender, worlds)
    except PolicyError as error:
        if any(_fails_alone(plan, contender, world) for world in worlds[1:-1]):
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
