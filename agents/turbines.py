"""Wind turbines, and the agent for those that feed the grid directly."""

import json
from collections.abc import Sequence
from functools import lru_cache
from math import inf
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Tag, model_validator

from cosim.agents.actions import Action
from cosim.agents.chance import Chance
from cosim.agents.changling import CHANGLING
from cosim.agents.clock import WIND
from cosim.agents.controlled import Command
from cosim.agents.generators import GENERATOR_FIELDS, Generators, accept_limit, describe_generator, generate
from cosim.agents.group import Table
from cosim.agents.loops import advancing, describing, foreseeing
from cosim.agents.mmrp import MMRP
from cosim.agents.placed import Inverting
from cosim.agents.wind_paths import WindPath, WindSupply
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import piece
from cosim.foundation.metric import bill
from cosim.foundation.spec import NUMBER_OR_LIST, NonNegative, Positive, Spec

_Holding = Annotated[Annotated[Positive, Tag("(number)")] | Annotated[list[Positive], Tag("(list)")], NUMBER_OR_LIST]


class WindModelSpec(Spec):
    """The rate process of a turbine: a bundled `model`, or your own rates, transitions and holding times."""

    model: Literal["changling-gw2", "changling-gw3", "changling-gw4", "changling-gw5"] | None = None
    """A bundled 850 kW turbine."""
    rates_kw: list[NonNegative] | None = None
    """The power in each state."""
    transitions: list[list[NonNegative]] | None = None
    """Row i holds the chances of each next state on leaving state i."""
    holding_hours: _Holding | None = None
    """The mean time in a state: one number, or one for each state."""
    scale: NonNegative = 1.0
    """A factor on every rate."""

    @model_validator(mode="after")
    def _is_a_process(self) -> Self:
        self.process()
        return self

    def process(self) -> MMRP:
        return _process(self.model_dump_json(include=set(WindModelSpec.model_fields)))


@lru_cache(maxsize=256)
def _process(settings: str) -> MMRP:
    """Making a process checks it and finds its steady state, and every world asks for it."""
    model, *own, scale = (json.loads(settings)[key] for key in WindModelSpec.model_fields)
    if model and own == [None, None, None]:
        return CHANGLING[model].scaled(scale)
    if model or None in own:
        raise ValueError("give either model, or all of rates_kw, transitions and holding_hours")
    return MMRP(*own).scaled(scale)


class TurbineSpec(WindModelSpec, Inverting):
    """Independent wind turbines. On a bus, one feeds in all that it can unless the policy curtails it."""

    ces: str | None = None
    """The name of the community storage that it feeds, in place of a bus."""

    @model_validator(mode="after")
    def _has_one_outlet(self) -> Self:
        if self.ces is not None and self.bus:
            raise ValueError("a turbine feeds either a bus or a ces: remove one of the two")
        return self

    @property
    def rated_kw(self) -> float:
        return float(self.process().rates_kw.max())

    @property
    def drive(self) -> tuple[str, float]:
        """The series that adds to its rate process, and the kW that it adds at 1."""
        return "load", 0.0


class DrivenTurbineSpec(TurbineSpec):
    """A turbine that follows a series. Its rate process stands still at zero, so the two can simply be added."""

    peak_kw: NonNegative
    """Its power when its profile is 1."""
    profile: str
    rates_kw: list[NonNegative] | None = [0.0]
    transitions: list[list[NonNegative]] | None = [[1.0]]
    holding_hours: _Holding | None = 1e12

    @property
    def rated_kw(self) -> float:
        return self.peak_kw

    @property
    def drive(self) -> tuple[str, float]:
        return self.profile, self.peak_kw


def wind_path(turbines: Sequence[Device[TurbineSpec]], chance: Chance) -> WindPath:
    """The summed power of these turbines over time, each drawn from its own stream."""
    return WindPath([(t.spec.process(), chance.stream("turbines", t.spec.name, t.number)) for t in turbines])


@piece
def _driven_kw(unit: Records, series: Floats) -> float:
    return unit.driven_kw * max(series[unit.profile], 0.0)


@advancing
def _advance(unit: Records, start_h: float, end_h: float, series: Floats, jumps: Floats) -> float:
    driven_kw = _driven_kw(unit, series)
    drawn_kwh = 0.0
    now_h = start_h
    while jumps[0, unit.jump] <= end_h:
        drawn_kwh += generate(unit, unit.wind_kw + driven_kw, jumps[0, unit.jump] - now_h)
        now_h = jumps[0, unit.jump]
        unit.wind_kw = jumps[1, unit.jump]
        unit.jump += 1
    return drawn_kwh + generate(unit, unit.wind_kw + driven_kw, end_h - now_h)


@describing
def _describe(unit: Records, now_h: float, series: Floats, seen: Records) -> None:
    describe_generator(unit, unit.wind_kw + _driven_kw(unit, series), seen)


@foreseeing
def _next_event(unit: Records, now_h: float, end_h: float, wanted: int, jumps: Floats) -> tuple[float, int]:
    return jumps[0, unit.jump], WIND


class Wind(Generators):
    """The turbines of a batch that feed a bus."""

    kind = "wind"
    table = Table("turbines", TurbineSpec)
    record = record_type(f"{GENERATOR_FIELDS} wind_kw driven_kw", "bus jump profile", "live")
    view_meaning = "The turbines that feed a bus."
    commands = (
        Command("wind_limit_kw", "The most that a turbine on a bus may feed in. Uncontrolled: no limit.", accept_limit),
    )
    events = WIND
    metrics = {"wind_bill": bill("wind", "owners of turbines on a bus")}
    action = Action(lambda spec: (0, spec.rated_kw), uncontrolled="highest", is_a_cap=True)
    advance_each = _advance
    describe_each = _describe
    next_event = _next_event

    def __init__(self, worlds: Worlds, devices: Sequence[Device[TurbineSpec]]) -> None:
        super().__init__(worlds, devices)
        paths = [wind_path([device], world.chance) for world in worlds.each for device in devices]
        WindSupply(worlds, self.units, paths, self.share_data)
        self._available_kwh = np.zeros((worlds.block_steps + 1, *self.units.shape))
        """Since time zero, at the start of each step of the block."""
        if devices:
            worlds.before_step.append(self._read_available)

    def set_up(self, units: Records, devices: Sequence[Device[TurbineSpec]]) -> None:
        for unit, device in zip(units, devices, strict=True):
            profile, unit["driven_kw"] = device.spec.drive
            unit["profile"] = self.worlds.demand.series_names.index(profile)
            unit["rated_kw"] = device.spec.rated_kw
        units["limit_kw"] = self.usual["wind_limit_kw"][:] = inf

    def _read_available(self) -> None:
        self._available_kwh[self.worlds.row] = self.units["available_kwh"]

    def unforeseen_kwh(self, steps: int) -> Floats:
        self._available_kwh[steps] = self.units["available_kwh"]
        drawn_kwh = self._available_kwh[:steps] - self._available_kwh[1 : steps + 1]
        return np.add.reduce(drawn_kwh * self.energised, axis=2)
