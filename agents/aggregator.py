"""The aggregator: it calls the policy, passes its set-points on, and settles the accounts."""

import traceback
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Protocol

import simpy

from cosim.agents.accounts import Accounts
from cosim.agents.batteries import Batteries
from cosim.agents.clock import AFTER_THE_WORLD
from cosim.agents.community_storage import CommunityStorage
from cosim.agents.compiling import Floats
from cosim.agents.controlled import BadSetPointError
from cosim.agents.custom import CustomAgents
from cosim.agents.inverters import Inverters
from cosim.agents.pv import PV
from cosim.agents.thermal import Thermal
from cosim.agents.turbines import Wind
from cosim.agents.vehicles import Vehicles
from cosim.agents.view import Knowledge, SetPoints, View
from cosim.agents.world import Process, World

_UNCONTROLLED = SetPoints()
_NO_AGENTS: tuple[Any, Any] = MappingProxyType({}), ()
LATER: Any = object()
"""In place of an answer: whoever steps the clock will call `apply` before it moves on."""


class PolicyError(RuntimeError):
    """A policy raised, or returned something that is not a set-point."""


@dataclass(frozen=True)
class Portfolio:
    vehicles: Vehicles
    batteries: Batteries
    ces: CommunityStorage
    wind: Wind
    pv: PV
    inverters: Inverters
    thermal: Thermal
    agents: CustomAgents


class Recorder(Protocol):
    def close_block(self, steps: slice) -> tuple[Floats, Floats]:
        """Solve the feeder for the metered steps. Return the kWh imported, and those that the loads took."""


class Aggregator:
    def __init__(
        self,
        world: World,
        portfolio: Portfolio,
        known: Knowledge,
        policy_name: str,
        decide: Callable[[View], SetPoints | None],
    ) -> None:
        self.accounts = Accounts()
        self._world, self._portfolio, self._known = world, portfolio, known
        self._policy_name, self._decide = policy_name, decide
        self._own_load_kw = world.demand.own_load_kw(world.series)
        self._events = 0
        world.announce = self._announce

    def run(self, steps: range, recorder: Recorder | None, after_step: Callable[[], None] | None = None) -> Process:
        """Step through `steps`. Without a recorder they are a warm-up, and nothing is booked."""
        world, history = self._world, self._known.history
        at, minutes = world.clock.at, world.timeline.step_minutes
        if steps.start == 0:
            yield at(0.0, AFTER_THE_WORLD)
            world.catch_up()
        for first in steps[:: world.block_steps]:
            block = slice(first, min(first + world.block_steps, steps.stop))
            for step in range(block.start, block.stop):
                world.step, world.row = step, step - first
                history[step] = world.series[step]
                self._dispatch()
                yield at((step + 1) * minutes / 60, AFTER_THE_WORLD)
                world.catch_up()
                if after_step:
                    after_step()
            if recorder:
                self._settle(block, *recorder.close_block(block))
            world.outage_hours.fill(0)
            for group in world.groups:
                group.clear_meters()

    def totals(self) -> dict[str, float]:
        totals: defaultdict[str, float] = defaultdict(float)
        for group in self._world.groups:
            for name, value in group.totals().items():
                totals[name] += float(value)
        return dict(totals)

    def _settle(self, steps: slice, import_kwh: Floats, loads_kwh: Floats) -> None:
        series = self._world.series[steps]
        self.accounts.settle_grid(import_kwh, series)
        self.accounts.settle_owners("loads", loads_kwh[:, None], series)
        for group in self._world.groups:
            self.accounts.settle_owners(group.kind, group.meter_kwh[: len(series)], series)

    def _announce(self, events: int) -> None:
        world = self._world
        if events & world.wake_on:
            if not self._events:
                world.clock.at(world.clock.now, AFTER_THE_WORLD).callbacks.append(self._wake)
            self._events |= events & world.wake_on

    def _wake(self, _: simpy.Event) -> None:
        if self._events:  # else a step began at this instant, and its call has served
            self._world.catch_up()
            self._dispatch()

    def _dispatch(self) -> None:
        world, devices = self._world, self._portfolio
        now_h = float(world.clock.now)
        view = View(
            self._known,
            (now_h, world.step, world.connected, self._events, self._own_load_kw.item(world.step), world.call_ends_h),
            (
                devices.vehicles.observe(now_h),
                devices.batteries.observe(now_h),
                devices.ces.observe(now_h),
                devices.wind.observe(now_h),
                devices.pv.observe(now_h),
                devices.inverters.observe(now_h),
                devices.thermal.observe(now_h),
            ),
            (devices.agents.observe(), devices.agents.power_kw()) if devices.agents.names else _NO_AGENTS,
        )
        self._events = 0
        try:
            answer = self._decide(view)
        except (Exception, SystemExit) as error:
            in_policy = traceback.extract_tb(error.__traceback__)[:2][-1]
            place = f"{in_policy.filename}, line {in_policy.lineno}"
            raise self._failure(f"it raised {type(error).__name__}: {error} ({place})") from error
        if answer is not LATER:
            self.apply(answer)

    def apply(self, answer: SetPoints | None) -> None:
        devices = self._portfolio
        if answer is None:
            answer = _UNCONTROLLED
        elif not isinstance(answer, SetPoints):
            raise self._failure(f"it returned {answer!r:.60}. Return cosim.SetPoints(...) or None.")
        try:
            devices.vehicles.command(answer.vehicles_kw)
            devices.batteries.command(answer.batteries_kw)
            devices.ces.command(answer.ces_output_kw, answer.ces_reserve_kwh)
            if answer.wind_limit_kw is not None or devices.wind.commanded:
                devices.wind.command(answer.wind_limit_kw)
            if answer.pv_limit_kw is not None or devices.pv.commanded:
                devices.pv.command(answer.pv_limit_kw)
            if answer.inverters_kvar is not None or devices.inverters.commanded:
                devices.inverters.command(answer.inverters_kvar)
            if answer.thermal_kw is not None or devices.thermal.names:
                devices.thermal.command(answer.thermal_kw)
            if answer.agents:
                devices.agents.command(answer.agents)
        except BadSetPointError as error:
            raise self._failure(str(error)) from None

    def _failure(self, what: str) -> PolicyError:
        world = self._world
        return PolicyError(
            f"Policy '{self._policy_name}' failed in replication {world.chance.replication} "
            f"at hour {world.clock.now:.2f} (step {world.step}): {what}"
        )
