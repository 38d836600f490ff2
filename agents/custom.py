"""Agents that users write."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import isfinite
from typing import Annotated, Any

import numpy as np
import simpy
from pydantic import Field, PlainSerializer

from cosim.agents.controlled import BadSetPointError
from cosim.agents.group import Group, Table, Totals
from cosim.agents.placed import Placed
from cosim.agents.world import Device, Process, Worlds
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.metric import bill


class AgentError(RuntimeError):
    """A user's agent failed during a replication."""


class Agent:
    """Subclass this and write `run` as a SimPy process that sets `power_kw`. Time is in hours.

    The scenario's `options` are passed to `__init__`. These attributes are there once `run` starts.

    Attributes:
        name: Its name in `view.agents` and `SetPoints.agents`.
        env: The SimPy environment.
        rng: Its own random stream. Draw the same numbers whatever the policy commands.
    """

    name: str
    env: simpy.Environment
    rng: np.random.Generator
    _settle: Callable[[], None] | None = None
    _power_kw = 0.0

    def run(self) -> Process:
        raise NotImplementedError(f"{type(self).__name__} must define run()")

    def observe(self) -> Any:
        """What the policy finds, as a copy, in `view.agents[name]`."""
        return self.power_kw

    def command(self, set_point: Any) -> None:
        """Receive what the policy put in `SetPoints.agents[name]`."""
        raise NotImplementedError(f"{type(self).__name__} takes no set-points: define command()")

    @property
    def power_kw(self) -> float:
        """What it draws from the grid, until set again. Negative feeds in."""
        return self._power_kw

    @power_kw.setter
    def power_kw(self, kw: float) -> None:
        if not isfinite(kw):
            raise ValueError(f"power_kw must be a finite number, not {kw}")
        if self._settle:
            self._settle()
        self._power_kw = float(kw)


class AgentSpec(Placed):
    """Your own kind of agent."""

    kind: Annotated[str | type[Agent], PlainSerializer(lambda kind: getattr(kind, "__name__", kind))]
    """A subclass of `cosim.Agent`: `file.py:Name`, an entry point in `cosim.agents`, or in Python the class."""
    options: dict[str, Any] = Field({})
    """Keyword arguments for it."""


class CustomAgents(Group):
    """They are processes on the batch's clock, which has one time. So a batch that has any is of one world."""

    kind = "agents"
    table = Table("agents", AgentSpec)
    metrics = {"agents_bill": bill("agents", "your own agents")}

    def __init__(self, worlds: Worlds, devices: Sequence[Device[AgentSpec]]) -> None:
        super().__init__(worlds, devices)
        self._agents: dict[str, Agent] = {}
        self._settled_h = [0.0] * len(devices)
        self._is_live = self.energised.tolist()
        self._unserved_kwh = 0.0
        for number, device in enumerate(devices):
            agent = self._agents[device.name] = copy.deepcopy(worlds.agent_templates[device.spec.name])
            agent.name = device.name
            agent.env = worlds.clock
            agent.rng = worlds.each[0].chance.stream(self.kind, device.spec.name, device.number)
            agent._settle = partial(self._settle, number, agent)
            worlds.clock.process(self._watch(agent))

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

    def switch(self, world: int, connected: bool) -> None:
        self._is_live = (self.energised & connected).tolist()

    def advance(self, rows: Indices, until_h: Floats) -> None:
        for number, agent in enumerate(self._agents.values()):
            self._settle(number, agent)

    def _settle(self, number: int, agent: Agent) -> None:
        """Meter one agent up to the clock."""
        now_h = self.worlds.clock.now
        wanted_kwh = agent._power_kw * (now_h - self._settled_h[number])
        self._settled_h[number] = now_h
        if not self._is_live[number]:
            self._unserved_kwh += max(wanted_kwh, 0.0)
        elif wanted_kwh:
            self.meter_kwh[self.worlds.row, 0, number] += wanted_kwh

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

    def totals(self) -> Totals:
        return {"unserved_kwh": np.array([self._unserved_kwh])}
