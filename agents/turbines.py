"""Wind turbines, and the agent for those that feed the grid directly."""

import json
from collections.abc import Sequence
from functools import lru_cache
from math import inf
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, Tag, model_validator

from cosim.agents.actions import Action
from cosim.agents.chance import Chance
from cosim.agents.changling import CHANGLING
from cosim.agents.clock import WIND, Timeline
from cosim.agents.controlled import Command
from cosim.agents.generators import GENERATOR_FIELDS, Generators, accept_limit, describe_generator, generate
from cosim.agents.group import Table
from cosim.agents.la_haute_borne import la_haute_borne
from cosim.agents.loops import advancing, describing, foreseeing
from cosim.agents.mmrp import MMRP
from cosim.agents.placed import Feeding
from cosim.agents.weather import independent
from cosim.agents.wind_paths import WindPath, WindSupply, months_of
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import piece
from cosim.foundation.metric import bill
from cosim.foundation.spec import NUMBER_OR_LIST, NonNegative, Positive, Spec

_Holding = Annotated[Annotated[Positive, Tag("(number)")] | Annotated[list[Positive], Tag("(list)")], NUMBER_OR_LIST]
_Model = Literal[
    "changling-gw2",
    "changling-gw3",
    "changling-gw4",
    "changling-gw5",
    "la-haute-borne-1",
    "la-haute-borne-2",
    "la-haute-borne-3",
    "la-haute-borne-4",
]
_STILL = MMRP([0.0], [[1.0]], 1e12)
"""The rate process of a turbine that follows a series, so that the two can simply be added."""


class WindModelSpec(Spec):
    """The power of a turbine: a bundled `model`, your own rates, transitions and holding times, or a series."""

    model: _Model | None = None
    """A [bundled turbine](choosing-wind.md#bundled-turbines)."""
    rates_kw: list[NonNegative] | None = None
    """The power in each state."""
    transitions: list[list[NonNegative]] | None = None
    """Row i holds the chances of each next state on leaving state i."""
    holding_hours: _Holding | None = None
    """The mean time in a state: one number, or one for each state."""
    weather: str | None = Field(None, max_length=200)
    """Turbines that name the same [weather](wind.md#shared-weather) change state together. If omitted, the model's."""
    seasons: list[Positive] | None = None
    """The mean power of each of the 12 months, relative to the others. If omitted, the model's."""
    weather_kw: list[NonNegative] | None = None
    """The power in each state that `seasons` speak of. If omitted, `rates_kw`."""
    profile: str | None = None
    """A [series](own-wind.md#a-measured-series) to follow, in place of a model. Negative values count as 0."""
    peak_kw: NonNegative | None = None
    """Its power when its profile is 1."""
    scale: NonNegative = 1.0
    """A factor on its power."""

    @model_validator(mode="after")
    def _is_a_process(self) -> Self:
        self.process()
        return self

    def process(self) -> MMRP:
        return _process(self.model_dump_json(include=_PROCESS_KEYS, exclude_none=True))


_PROCESS_KEYS = set(WindModelSpec.model_fields)


@lru_cache(maxsize=256)
def _process(settings: str) -> MMRP:
    """Making a process checks it and finds its steady state, and every world asks for it."""
    keys = json.loads(settings)
    scale = keys.pop("scale")
    if keys.keys() == {"profile", "peak_kw"}:
        return _STILL
    model = keys.pop("model", None)
    own = keys.keys() & {"rates_kw", "transitions", "holding_hours"}
    if keys.keys() & {"profile", "peak_kw"}:
        raise ValueError("a turbine that follows a series takes both profile and peak_kw, and no model or weather")
    if len(own) != (0 if model else 3):
        raise ValueError("give either model, or all of rates_kw, transitions and holding_hours, or profile and peak_kw")
    if "weather_kw" in keys and "seasons" not in keys:
        raise ValueError("weather_kw only says what seasons speak of. Add seasons, or remove it")
    if not model:
        return MMRP(**keys).scaled(scale)
    bundled = CHANGLING.get(model) or la_haute_borne()[model]
    return (MMRP(**bundled.as_table() | keys) if keys else bundled).scaled(scale)


class TurbineSpec(WindModelSpec, Feeding):
    """Wind turbines. On a bus, one feeds in all that it can unless the policy curtails it."""

    def series_used(self) -> dict[str, str]:
        return {} if self.profile is None else {"profile": self.profile}

    @property
    def inverter_kw(self) -> float:
        return self.rated_kw

    @property
    def rated_kw(self) -> float:
        return float(self.process().rates_kw.max()) + self.drive[1] * self._profile_peak

    @property
    def drive(self) -> tuple[str, float]:
        """The series that adds to its rate process, and the kW that it adds at 1."""
        return self.profile or "load", (self.peak_kw or 0.0) * self.scale


class DrivenTurbineSpec(TurbineSpec):
    """A turbine that must follow a series, as a network's own does."""

    peak_kw: NonNegative
    """Its power when its profile is 1."""
    profile: str


class WindSource:
    """Some turbines whose power is added up. Each weather, and each turbine without one, has its own stream."""

    def __init__(self, turbines: Sequence[Device[TurbineSpec]]) -> None:
        processes = [turbine.spec.process() for turbine in turbines]
        self._processes = independent(processes)
        alone = (turbine for turbine, process in zip(turbines, processes, strict=True) if not process.weather)
        own = (("turbines", turbine.spec.name, turbine.number) for turbine in alone)
        self._streams = [("weather", process.weather) if process.weather else next(own) for process in self._processes]
        self._has_seasons = any(process.seasons is not None for process in processes)

    def path(self, chance: Chance, timeline: Timeline | None) -> WindPath:
        """Their random power in one replication. What follows a series comes on top."""
        streams = [chance.stream(*name) for name in self._streams]
        months = months_of(timeline) if timeline and self._has_seasons else ()
        return WindPath(list(zip(self._processes, streams, strict=True)), months)


def wind_path(turbines: Sequence[Device[TurbineSpec]], chance: Chance, timeline: Timeline | None = None) -> WindPath:
    """The summed power of these turbines over time. Those with seasons need the `timeline`."""
    return WindSource(turbines).path(chance, timeline)


def wind_paths(worlds: Worlds, sources: Sequence[Sequence[Device[TurbineSpec]]]) -> list[WindPath]:
    """For each world, a path for each list of turbines."""
    made = [WindSource(turbines) for turbines in sources]
    return [source.path(world.chance, world.timeline) for world in worlds.each for source in made]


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
        WindSupply(worlds, self.units, wind_paths(worlds, [[device] for device in devices]), self.share_data)
        self._available_kwh = np.zeros((worlds.block_steps + 1, *self.units.shape))
        """Since time zero, at the start of each step of the block."""
        self._available_now_kwh = self.units["available_kwh"]
        if devices:
            worlds.before_step.append(self._read_available)

    def set_up(self, units: Records, devices: Sequence[Device[TurbineSpec]]) -> None:
        for unit, device in zip(units, devices, strict=True):
            profile, unit["driven_kw"] = device.spec.drive
            unit["profile"] = self.worlds.demand.series_names.index(profile)
            unit["rated_kw"] = device.spec.rated_kw
        units["limit_kw"] = self.usual["wind_limit_kw"][:] = inf

    def _read_available(self) -> None:
        self._available_kwh[self.worlds.row] = self._available_now_kwh

    def unforeseen_kwh(self, steps: int) -> Floats:
        self._available_kwh[steps] = self._available_now_kwh
        drawn_kwh = self._available_kwh[:steps] - self._available_kwh[1 : steps + 1]
        return np.add.reduce(drawn_kwh * self.energised, axis=2)
