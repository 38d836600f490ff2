"""Agents that users write."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from math import isfinite
from typing import Annotated, Any

import numpy as np
import simpy
from pydantic import Field, PlainSerializer

from cosim.agents.clock import SAME_INSTANT_H
from cosim.agents.group import Group, Table, Totals
from cosim.agents.orders import BadSetPointError
from cosim.agents.placed import Placed
from cosim.agents.world import Device, Process, Worlds
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.metric import bill


class AgentError(RuntimeError):
    """One of your own agents failed during a replication. It is a `RuntimeError`."""


class Terminal:
    """Where an agent meets the feeder. The agent finds it as `self.terminal`."""

    __slots__ = ("_group", "_kvar", "_number")

    def __init__(self, group: CustomAgents, number: int) -> None:
        self._group = group
        self._number = number
        self._kvar = 0.0

    @property
    def vm_pu(self) -> float:
        """The voltage at its bus now. Zero where there is no supply or no solution."""
        group = self._group
        return group.voltages(group.step_now()).item(group.bus[self._number])

    @property
    def hour_of_day(self) -> float:
        """Local time, 0 to 24."""
        worlds = self._group.worlds
        step = self._group.step_now()
        into_step_h = worlds.clock.now - step * worlds.step_minutes / 60
        return (self._group.hour_of_day.item(step) + max(into_step_h, 0.0)) % 24

    @property
    def weekday(self) -> int:
        """The day of the week. Monday is 0."""
        return self._group.weekday.item(self._group.step_now())

    @property
    def kvar(self) -> float:
        """The reactive power that the agent draws, until set again. Negative raises the voltage.

        Raises:
            ValueError: If it is set to NaN or infinity.
        """
        return self._kvar

    @kvar.setter
    def kvar(self, kvar: float) -> None:
        if not isfinite(kvar):
            raise ValueError(f"terminal.kvar must be a finite number, not {kvar}")
        group = self._group
        group.settle(self._number)
        if group.meter_kvarh is None:  # agents that never set any do not pay for it
            group.meter_kvarh = np.zeros_like(group.meter_kwh)
        self._kvar = float(kvar)


class Agent:
    """A device of your own, which is metered, billed and placed on the feeder like any other.

    Subclass it and write `run` as a SimPy process that sets `power_kw`. Time is in hours.

    The scenario's `options` are passed to `__init__`. These attributes are there once `run` starts.

    Attributes:
        name: Its name in `view.agents` and `SetPoints.agents`.
        env: The SimPy environment.
        rng: Its own random stream. Draw the same numbers whatever the policy commands.
    """

    name: str
    env: simpy.Environment
    rng: np.random.Generator
    __terminal: Terminal | None = None  # mangled, so that no name in a user's subclass can meet it
    _power_kw = 0.0

    def run(self) -> Process:
        """The agent's life, as a generator that yields SimPy events. Every subclass must define this."""
        raise NotImplementedError(f"{type(self).__name__} must define run()")

    def observe(self) -> Any:
        """Return what the policy finds, as a copy, in `view.agents[name]`. The default is `power_kw`."""
        return self.power_kw

    def command(self, set_point: Any) -> None:
        """Receive what the policy put in `SetPoints.agents[name]`.

        Raises:
            NotImplementedError: If a policy commands an agent that does not define this.
        """
        raise NotImplementedError(f"{type(self).__name__} takes no set-points: define command()")

    @cached_property  # unlike a property, it gives way to a subclass's own attribute of this name
    def terminal(self) -> Terminal:
        """Its voltage, its local time and its reactive power.

        Raises:
            AttributeError: Before `run` has started.
        """
        if self.__terminal is None:
            raise AttributeError("terminal is there once run() starts. Use it there, and not in __init__")
        return self.__terminal

    @property
    def power_kw(self) -> float:
        """What it draws from the grid, until set again. Negative feeds in.

        Raises:
            ValueError: If it is set to NaN or infinity.
        """
        return self._power_kw

    @power_kw.setter
    def power_kw(self, kw: float) -> None:
        if not isfinite(kw):
            raise ValueError(f"power_kw must be a finite number, not {kw}")
        terminal = self.__terminal
        if terminal is not None:
            terminal._group.settle(terminal._number)
        self._power_kw = float(kw)


def _restore_meter(agent: Agent) -> None:
    """A default such as `power_kw = 0.0` in a subclass hides the property that meters each change."""
    kind = type(agent)
    if isinstance(kind.power_kw, int | float):
        first_kw = vars(agent).pop("power_kw", kind.power_kw)
        agent.__class__ = type(kind.__name__, (kind,), {"power_kw": Agent.power_kw})
        agent.power_kw = first_kw


class AgentSpec(Placed):
    """Your own kind of agent."""

    kind: Annotated[str | type[Agent], PlainSerializer(lambda kind: getattr(kind, "__name__", kind))]
    """A `cosim.Agent`, as `file.py:Name`, an entry point in `cosim.agents` or the class. Or an [FMU](fmu.md)."""
    options: dict[str, Any] = Field({})
    """Keyword arguments for it."""


class CustomAgents(Group):
    """They are processes on the batch's clock, which has one time. So a batch that has any is of one world."""

    kind = "agents"
    table = Table("agents", AgentSpec)
    metrics = {"agents_bill": bill("agents", "your own agents")}
    voltages: Callable[[int], Floats]
    """At every bus now, given the step. The aggregator supplies it."""

    def __init__(self, worlds: Worlds, devices: Sequence[Device[AgentSpec]]) -> None:
        super().__init__(worlds, devices)
        self._agents: dict[str, Agent] = {}
        self._terminals = [Terminal(self, number) for number in range(len(devices))]
        self._settled_h = [0.0] * len(devices)
        self._is_live = self.energised.tolist()
        self._unserved_kwh = 0.0
        for device, terminal in zip(devices, self._terminals, strict=True):
            agent = self._agents[device.name] = copy.deepcopy(worlds.agent_templates[device.spec.name])
            _restore_meter(agent)
            agent.name = device.name
            agent.env = worlds.clock
            agent.rng = worlds.each[0].chance.stream(self.kind, device.spec.name, device.number)
            vars(agent)["_Agent__terminal"] = terminal
        self._by_number = list(self._agents.values())
        self._processes = [self._watch(agent) for agent in self._by_number]
        for process in self._processes:
            worlds.clock.process(process)

    @cached_property
    def hour_of_day(self) -> Floats:
        return self.worlds.each[0].timeline.hour_of_day

    @cached_property
    def weekday(self) -> Indices:
        return self.worlds.each[0].timeline.weekday

    def step_now(self) -> int:
        """By the clock. On the edge between two steps, give or take rounding, it is the one that starts."""
        worlds = self.worlds
        return min(int((worlds.clock.now + SAME_INSTANT_H) * 60 / worlds.step_minutes), worlds.steps - 1)

    def _watch(self, agent: Agent) -> Process:
        try:
            yield from agent.run()
        except Exception as error:
            raise self._failure(agent, error) from error

    def _failure(self, agent: Agent, error: Exception) -> AgentError:
        return AgentError(
            f"Agent '{agent.name}' failed in replication {self.worlds.each[0].chance.replication} "
            f"at hour {self.worlds.clock.now:.2f}: {type(error).__name__}: {error}"
        )

    def power_kw(self) -> list[float]:
        """What each draws from the grid now."""
        return [agent.power_kw * live for agent, live in zip(self._agents.values(), self._is_live, strict=True)]

    def kvar(self) -> list[float] | None:
        """The same of reactive power. None until an agent sets any."""
        if self.meter_kvarh is None:
            return None
        return [terminal._kvar * live for terminal, live in zip(self._terminals, self._is_live, strict=True)]

    def switch(self, world: int, connected: bool) -> None:
        self._is_live = (self.energised & connected).tolist()

    def advance(self) -> None:
        for number in range(len(self._by_number)):
            self.settle(number)

    def settle(self, number: int) -> None:
        """Meter one agent up to the clock."""
        now_h = self.worlds.clock.now
        hours = now_h - self._settled_h[number]
        if not hours:
            return
        self._settled_h[number] = now_h
        wanted_kwh = self._by_number[number].power_kw * hours
        if not self._is_live[number]:
            self._unserved_kwh += max(wanted_kwh, 0.0)
            return
        if wanted_kwh:
            self.meter_kwh[self.worlds.row, 0, number] += wanted_kwh
        if self.meter_kvarh is not None:
            self.meter_kvarh[self.worlds.row, 0, number] += self._terminals[number]._kvar * hours

    def observe(self) -> dict[str, Any]:
        seen = {}
        for name, agent in self._agents.items():
            try:
                seen[name] = copy.deepcopy(agent.observe())
            except Exception as error:
                raise self._failure(agent, error) from error
        return seen

    def command(self, set_points: Mapping[str, Any]) -> None:
        for name, set_point in set_points.items():
            if name not in self._agents:
                raise BadSetPointError(
                    f"agents names '{name}', but the scenario has: {', '.join(self._agents) or 'none'}."
                )
            if isinstance(set_point, float) and np.isnan(set_point):
                raise BadSetPointError(f"agents is NaN for '{name}'. Give a number.")
            try:
                self._agents[name].command(set_point)
            except Exception as error:
                raise self._failure(self._agents[name], error) from error

    def close(self) -> None:
        for process in self._processes:
            with suppress(AgentError):  # the run is over
                process.close()  # now, as its `finally` may still set the power
        super().close()

    def totals(self) -> Totals:
        return {"unserved_kwh": np.array([self._unserved_kwh])}
