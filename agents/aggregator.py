"""The aggregator: the SimPy process that steps the worlds, calls the policy and passes its set-points on.

All worlds start each step together, and the policy is called once for them. Within the step, each world advances to
its own next event, and the policy is called for just those that have one. That repeats until none has another.
"""

import traceback
import weakref
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from cosim.agents.clock import AFTER_THE_WORLD, SAME_INSTANT_H
from cosim.agents.orders import BadSetPointError, Orders
from cosim.agents.sensing import voltages_now
from cosim.agents.set_points import SetPoints
from cosim.agents.switches import Switches
from cosim.agents.view import BatchView, Knowledge, View
from cosim.agents.world import Process, Worlds
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.compiling import of_fixed_types

_UNCONTROLLED = SetPoints()
LATER: Any = object()
"""In place of an answer: whoever steps the clock will call `apply` before it moves on."""


class PolicyError(RuntimeError):
    """A policy raised an exception, or returned something that is not a set-point. It is a `RuntimeError`."""


class Recorder(Protocol):
    """What the aggregator tells of each measured step."""

    def close_step(self) -> None:
        """Note what only the end of a step shows."""

    def close_block(self, steps: slice) -> None:
        """Solve the feeder for the metered steps, book them, and empty the meters."""


class Aggregator:
    """Steps one batch of worlds under one policy."""

    def __init__(
        self,
        worlds: Worlds,
        switches: Switches,
        known: Knowledge,
        policy_name: str,
        decide: Callable[[Any], SetPoints | None],
        batched: bool,
    ) -> None:
        self._worlds = worlds
        self._switches = switches
        self._known = known
        self._policy_name = policy_name
        self._decide = decide
        self._view_type = BatchView if batched else View
        self._orders = [Orders(group, command) for group in known.groups.values() for command in group.commands]
        self._fields_of = attrgetter(*(orders.name for orders in self._orders))
        self._watched = [group for group in worlds.groups if group.events & worlds.wake_on]
        self._every_world = np.ones(worlds.count, dtype=bool)
        self._due_h = np.empty(worlds.count)
        self._due_events = np.empty(worlds.count, dtype=np.int64)
        self._called = worlds.everyone
        self._recorder: Recorder | None = None
        self._first_metered = self._steps_done = 0
        self.after_step: Callable[[], None] | None = None
        """Called at the end of each step, while the meters hold it."""
        self._shown: Callable[[], View | None] = lambda: None
        if known.agents.names:
            known.agents.voltages = partial(voltages_now, known, switches)

    def run(self, steps: range, recorder: Recorder | None) -> Process:
        """Step through `steps`. Without a recorder they are a warm-up, and nothing is booked."""
        worlds = self._worlds
        switches = self._switches
        at = worlds.clock.at
        if steps.start == 0:
            yield at(0.0, AFTER_THE_WORLD)
            worlds.catch_up()
            switches.happen(worlds.everyone)
        self._recorder = recorder
        self._first_metered = self._steps_done = steps.start
        for step in steps:
            worlds.begin_step(step, step - self._first_metered)
            if self._call_policy(worlds.everyone) is LATER:
                yield at(worlds.clock.now)
            end_h = (step + 1) * worlds.step_minutes / 60
            if self._watched or switches.soonest_h < end_h:
                yield from self._within_step(end_h)
            yield at(end_h, AFTER_THE_WORLD)
            worlds.catch_up()
            if switches.soonest_h <= end_h:
                switches.happen(worlds.everyone)
            if recorder:
                recorder.close_step()
            if self.after_step:
                self.after_step()
            self._steps_done = step + 1
            if self._steps_done - self._first_metered == worlds.block_steps:
                self._close_block()
        self._close_block()

    def _close_block(self) -> None:
        block = slice(self._first_metered, self._steps_done)
        self._first_metered = block.stop
        if block.start == block.stop:
            return
        if self._recorder:
            self._recorder.close_block(block)
        else:
            self._empty_meters()

    def book_steps_done(self) -> None:
        """Ahead of their time. The run can go on afterwards only if it stands at the start of a step."""
        if self._first_metered < self._steps_done:
            present = self._worlds.step
            self._worlds.step = self._steps_done - 1  # a block is booked as of its last step
            self._close_block()
            self._worlds.begin_step(present, 0)

    def _empty_meters(self) -> None:
        self._worlds.outage_hours.fill(0)
        for group in self._worlds.groups:
            group.empty_meters()

    def _within_step(self, end_h: float) -> Process:
        worlds = self._worlds
        switches = self._switches
        due_h = self._due_h
        rows = worlds.everyone
        while True:
            due_h[:] = switches.next_h
            self._due_events.fill(0)
            for group in self._watched:
                group.find_events(rows, end_h, due_h, self._due_events)
            stopping = np.empty_like(rows)
            rows = stopping[: _stop(rows, end_h, due_h, self._due_events, worlds.events, stopping)]
            if not len(rows):
                return
            if self._known.agents.names:  # they live on the clock, and then there is one world
                yield worlds.clock.at(due_h.item(0), AFTER_THE_WORLD)
            worlds.advance(rows, due_h)
            if switches.soonest_h < end_h:
                switches.happen(rows)
            woken = rows.compress(worlds.events.take(rows))
            if len(woken) and self._call_policy(woken) is LATER:
                yield worlds.clock.at(worlds.clock.now)

    def _call_policy(self, rows: Indices) -> Any:
        view = self._view_type(self._known, rows)
        self._called = rows
        self._shown = weakref.ref(view)
        if self._worlds.wake_on:
            self._worlds.events[rows] = 0
        answer = self.ask(self._decide, view)
        del view
        if answer is not LATER:
            self.apply(answer)
        return answer

    @property
    def starts_step(self) -> bool:
        """Whether the latest view is of the start of a step, and not of an event within it."""
        return self._called is self._worlds.everyone

    def ask(self, decide: Callable[[Any], Any], view: View) -> Any:
        """Call a policy, and say where it failed if it does."""
        try:
            return decide(view)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            in_policy = frames[:2][-1]
            place = f"{in_policy.filename}, line {in_policy.lineno}"
            raise self._failure(f"it raised {type(error).__name__}: {error} ({place})") from error

    def shown_again(self, view: View) -> View:
        """A new view in place of the latest, after something has changed at this instant."""
        renewed = self._view_type(self._known, self._called)
        renewed._events = view._events
        self._shown = weakref.ref(renewed)
        return renewed

    def apply(self, answer: SetPoints | None) -> None:
        """Pass on the answer to the latest view."""
        # A view describes a kind of device only when asked. One that is kept must do so before anything changes.
        kept = self._shown()
        if kept is not None:
            kept._keep()
        partly_shown = self._worlds.partly_shown
        while partly_shown:
            devices = partly_shown.pop()()
            if devices is not None:
                devices._fill_in_all()
        if answer is None:
            answer = _UNCONTROLLED
        elif not isinstance(answer, SetPoints):
            raise self._failure(f"it returned {answer!r:.60}. Return cosim.SetPoints(...) or None.")
        rows = self._called
        try:
            commanded = self._every_world
            # A policy for one world has no use for `where`, unless it passes on a batched one's answer.
            if answer.where is not None and (self._view_type is BatchView or np.ndim(answer.where) == 2):
                commanded = _flags(answer.where, len(rows))
            for orders, values in zip(self._orders, self._fields_of(answer), strict=True):
                if values is not None:
                    orders.give(values, rows, commanded)
                elif orders.must_release:
                    orders.release(rows)
            if answer.agents and commanded[0]:
                self._known.agents.command(answer.agents)
        except BadSetPointError as error:
            raise self._failure(str(error)) from None

    def _failure(self, what: str) -> PolicyError:
        worlds = self._worlds
        first = self._called.item(0)
        more = f" or one of the {len(self._called) - 1} called with it," if len(self._called) > 1 else ""
        return PolicyError(
            f"Policy '{self._policy_name}' failed in replication {worlds.each[first].chance.replication}{more} "
            f"at hour {worlds.now_h[first]:.2f} (step {worlds.step}): {what}"
        )


def _flags(where: Any, worlds: int) -> np.ndarray:
    flags = np.empty((worlds, 1), dtype=bool)
    try:
        flags[:] = where
    except (TypeError, ValueError):
        raise BadSetPointError(
            f"where has the shape {np.shape(where)}. Give one flag for each world: [{worlds}, 1]."
        ) from None
    return flags.ravel()


@of_fixed_types
def _stop(rows: Indices, end_h: float, due_h: Floats, due_events: Indices, events: Indices, stopping: Indices) -> int:
    """List the worlds that have something due before the step ends, and count them. Note what is due by its end."""
    count = 0
    for world in rows:
        if due_h[world] <= end_h + SAME_INSTANT_H:
            events[world] |= due_events[world]
        if due_h[world] < end_h:
            stopping[count] = world
            count += 1
    return count
