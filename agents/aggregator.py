"""The aggregator: the SimPy process that steps the worlds, calls the policy and passes its set-points on.

All worlds start each step together, and the policy is called once for them. Within the step, each world advances to
its own next event, and the policy is called for just those that have one. That repeats until none has another.
"""

import traceback
import weakref
from collections.abc import Callable, Generator
from functools import cached_property, partial
from math import inf
from typing import Any, Protocol

import numpy as np
import simpy

from cosim.agents.clock import AFTER_THE_WORLD, EMPTY, FULL
from cosim.agents.cursor import Stopping, Waking, choose_stops, wake
from cosim.agents.orders import BadSetPointError, Orders
from cosim.agents.sensing import voltages_now
from cosim.agents.set_points import SetPoints
from cosim.agents.switches import Switches
from cosim.agents.view import BatchView, Knowledge, View
from cosim.agents.world import Process, Worlds
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.chains import Chain, Link, Pinned

_UNCONTROLLED = SetPoints()
_STOPS_IN_A_STANDSTILL = 10_000
_STANDSTILL_H = 1 / 3600
_STANDSTILL = (
    f"time stands still, with {_STOPS_IN_A_STANDSTILL:,} events in under a simulated second. Stores that are turned "
    "round at their limits are full or empty again at once. Let a store rest at its limit, or keep it going the other "
    'way until its state of charge has moved by some margin. Or take "full" and "empty" out of wake_on.'
)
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
        self._commanded = np.ones(worlds.count, dtype=bool)
        self._commands_all = True
        commands = [(group, command) for group in known.groups.values() for command in group.commands]
        self._orders = [Orders(group, command, self._commanded) for group, command in commands]
        self._watched = [group for group in worlds.groups if group.events & worlds.wake_on]
        self._called = worlds.everyone
        self._first_called = [worlds.cursor.called[:count] for count in range(worlds.count + 1)]
        """The worlds that an event has woken, by their count."""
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
            self._wake_all()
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
            self._worlds.place.step = self._steps_done - 1  # a block is booked as of its last step
            self._close_block()
            self._worlds.begin_step(present, 0)

    def _empty_meters(self) -> None:
        self._worlds.outage_hours.fill(0)
        for group in self._worlds.groups:
            group.empty_meters()

    @cached_property
    def _look_ahead(self) -> Chain:
        """Finds the next stop of each moving world, and counts those that have one before the step ends."""
        worlds = self._worlds
        stopping = Link(choose_stops, Pinned(Stopping(worlds.cursor, self._switches.next_h, worlds.events)))
        return Chain([*(group.foreseeing() for group in self._watched), stopping])

    @cached_property
    def _wake_all(self) -> Chain:
        return self._waking(wakes_all=True)

    @cached_property
    def _wake_at_events(self) -> Chain:
        return self._waking(wakes_all=False)

    @cached_property
    def _whole_round(self) -> Chain:
        """Looks ahead, advances and wakes in one call."""
        return Chain.joining(self._look_ahead, self._worlds.advance_compiled, self._wake_at_events)

    def _waking(self, wakes_all: bool) -> Chain:
        worlds = self._worlds
        waking = Waking(
            cursor=worlds.cursor,
            events=worlds.events,
            shown_events=worlds.shown_events,
            hour_of_day=self._known.hour_of_day,
            shown_hour_of_day=worlds.shown_hour_of_day,
            wakes_all=int(wakes_all),
        )
        return Chain([Link(wake, Pinned(waking))])

    def _within_step(self, end_h: float) -> Process:
        worlds = self._worlds
        place = worlds.place
        place.end_h = end_h
        needs_python = self._switches.soonest_h < end_h or bool(worlds.advanced_in_python)
        stops = 0
        checked_at_h = None
        while place.moving:
            woken = (yield from self._round_in_parts(end_h)) if needs_python else self._whole_round()
            if woken and self._call_policy(self._first_called[woken]) is LATER:
                yield worlds.clock.at(worlds.clock.now)
            stops += 1
            if stops % _STOPS_IN_A_STANDSTILL == 0 and worlds.wake_on & (FULL | EMPTY):
                checked_at_h = self._check_time_moves(checked_at_h)

    def _check_time_moves(self, earlier_h: Floats | None) -> Floats:
        """Fail if a world has hardly moved since the last check. Return the times for the next check.

        Each moving world makes one stop in each round, so it is checked at the same events in a batch as alone.
        """
        worlds = self._worlds
        if earlier_h is not None and (worlds.now_h - earlier_h)[worlds.moving].min(initial=inf) < _STANDSTILL_H:
            raise self._failure(_STANDSTILL)
        return worlds.now_h.copy()

    def _round_in_parts(self, end_h: float) -> Generator[simpy.Event, Any, int]:
        """As `_whole_round`, with room for users' agents and for switches."""
        worlds = self._worlds
        if not self._look_ahead():
            return 0
        if self._known.agents.names:  # they live on the clock, and then there is one world
            yield worlds.clock.at(worlds.cursor.until_h.item(0), AFTER_THE_WORLD)
            worlds.catch_up()
        else:
            worlds.advance()
        if self._switches.soonest_h < end_h:
            self._switches.happen(worlds.moving)
        return self._wake_at_events()

    def _call_policy(self, rows: Indices) -> Any:
        view = self._view_type(self._known, rows)
        self._called = rows
        self._shown = weakref.ref(view)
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

    def shown_again(self) -> View:
        """A new view in place of the latest, after something has changed at this instant."""
        renewed = self._view_type(self._known, self._called)
        self._shown = weakref.ref(renewed)
        return renewed

    def apply(self, answer: SetPoints | None) -> None:
        """Pass on the answer to the latest view."""
        # A view describes a kind of device only when asked. One that is kept must do so before anything changes.
        kept = self._shown()
        if kept is not None:
            kept._keep()
        for complete in self._worlds.before_change:
            complete()
        if answer is None:
            answer = _UNCONTROLLED
        elif not isinstance(answer, SetPoints):
            raise self._failure(f"it returned {answer!r:.60}. Return cosim.SetPoints(...) or None.")
        called = len(self._called)
        try:
            # A policy for one world has no use for `where`, unless it passes on a batched one's answer.
            if answer.where is not None and (self._view_type is BatchView or np.ndim(answer.where) == 2):
                self._command_where(answer.where, called)
            elif not self._commands_all:
                self._commanded.fill(True)
                self._commands_all = True
            for orders in self._orders:
                values = getattr(answer, orders.name)
                if values is not None:
                    orders.give(values, called)
                elif orders.must_release:
                    orders.release(called)
            if answer.agents and self._commanded[0]:
                self._known.agents.command(answer.agents)
        except BadSetPointError as error:
            raise self._failure(str(error)) from None

    def _command_where(self, where: Any, called: int) -> None:
        self._commands_all = False
        try:
            self._commanded[:called, None] = where
        except TypeError, ValueError:
            raise BadSetPointError(
                f"where has the shape {np.shape(where)}. Give one flag for each world: [{called}, 1]."
            ) from None

    def _failure(self, what: str) -> PolicyError:
        worlds = self._worlds
        first = self._called.item(0)
        more = f" or one of the {len(self._called) - 1} called with it," if len(self._called) > 1 else ""
        return PolicyError(
            f"Policy '{self._policy_name}' failed in replication {worlds.each[first].chance.replication}{more} "
            f"at hour {worlds.now_h[first]:.2f} (step {worlds.step}): {what}"
        )
