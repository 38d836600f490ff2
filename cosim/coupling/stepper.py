"""A batch of worlds, paused at each call of its policy. Every way of stepping from outside goes through this."""

from collections.abc import Iterator, Sequence
from typing import Any

from cosim.agents.aggregator import LATER, PolicyError
from cosim.agents.controlled import ControlledGroup
from cosim.agents.view import SetPoints, View
from cosim.policies.registry import Contender
from cosim.simulation.batch import Batch, Outside
from cosim.simulation.plan import Plan


class Stepper:
    """`view` awaits an answer, or once it `has_ended`, was the last to get one."""

    view: View

    def __init__(self, plan: Plan, contender: Contender, replications: Sequence[int], outside: Outside) -> None:
        shown: list[View] = []

        def pause(view: View) -> Any:
            shown.append(view)
            return LATER

        worlds = [plan.world(replication) for replication in replications]
        self.batch = Batch(plan, contender, worlds, outside._replace(answers=pause))
        self._clipped = [group.clipped for group in self.batch.worlds.groups if isinstance(group, ControlledGroup)]
        self.has_ended = False
        self._views = _views(self.batch, shown)
        try:
            self.view = next(self._views)
        except BaseException:  # agents that have started may hold processes
            self.close()
            raise

    def answer(self, set_points: SetPoints | None) -> None:
        """If this raises, time has not moved, and another answer may be given."""
        counted = [clipped.copy() for clipped in self._clipped]
        try:
            self.batch.aggregator.apply(set_points)
        except PolicyError:
            for clipped, before in zip(self._clipped, counted, strict=True):
                clipped[:] = before
            raise

    def run_on(self) -> None:
        """To the next call of the policy."""
        view = next(self._views, None)
        if view is None:
            self.has_ended = True
        else:
            self.view = view

    def close(self) -> None:
        self.batch.worlds.close()


def _views(batch: Batch, shown: list[View]) -> Iterator[View]:
    for stage in batch.stages():
        while not stage.processed:
            batch.worlds.clock.step()
            if shown:
                yield shown.pop()
