"""Agents that users write."""

import copy
from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Annotated, Any

import numpy as np
import simpy
from pydantic import Field, PlainSerializer

from cosim.agents.controlled import BadSetPointError
from cosim.agents.spec import Placed
from cosim.agents.world import Device, DeviceGroup, Process, World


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
    _world: World | None = None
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
        if self._world:
            self._world.catch_up()
        self._power_kw = float(kw)


class AgentSpec(Placed):
    """Your own kind of agent."""

    kind: Annotated[str | type[Agent], PlainSerializer(lambda kind: getattr(kind, "__name__", kind))]
    """A subclass of `cosim.Agent`: `file.py:Name`, an entry point in `cosim.agents`, or in Python the class."""
    options: dict[str, Any] = Field({})
    """Keyword arguments for it."""


class CustomAgents(DeviceGroup):
    kind = "agents"

    def __init__(self, world: World, devices: Sequence[Device[AgentSpec]], templates: Mapping[str, Agent]) -> None:
        super().__init__(world, devices)
        self._agents: dict[str, Agent] = {}
        self._unserved_kwh = 0.0
        for device in devices:
            agent = self._agents[device.name] = copy.deepcopy(templates[device.spec.name])
            agent.name, agent.env, agent._world = device.name, world.clock, world
            agent.rng = world.chance.stream(self.kind, device.spec.name, device.number)
            world.clock.process(self._watch(agent))

    def _watch(self, agent: Agent) -> Process:
        try:
            yield from agent.run()
        except Exception as error:
            raise self._failure(agent, error) from error

    def _failure(self, agent: Agent, error: Exception) -> AgentError:
        return AgentError(
            f"Agent '{agent.name}' failed in replication {self.world.chance.replication} "
            f"at hour {self.world.clock.now:.2f}: {type(error).__name__}: {error}"
        )

    def power_kw(self) -> list[float]:
        live = self.energised & self.world.connected
        return [agent.power_kw * on for agent, on in zip(self._agents.values(), live.tolist(), strict=True)]

    def advance(self, start_h: float, end_h: float) -> None:
        served_kw, hours = np.array(self.power_kw()), end_h - start_h
        self.meter_kwh[self.world.row] += served_kw * hours
        wanted_kw = sum(max(agent.power_kw, 0) for agent in self._agents.values())
        self._unserved_kwh += (wanted_kw - sum(np.maximum(served_kw, 0).tolist())) * hours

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

    def totals(self) -> dict[str, float]:
        return {"unserved_kwh": self._unserved_kwh}
