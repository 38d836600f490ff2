"""Wind turbines, and the agent for those that feed the grid directly."""

from collections.abc import Sequence
from math import inf
from typing import Annotated, Literal, Self

from pydantic import Tag, model_validator

from cosim.agents.chance import Chance
from cosim.agents.changling import CHANGLING
from cosim.agents.clock import WIND
from cosim.agents.compiling import Floats, Records, compiled, record_type
from cosim.agents.generators import GENERATOR_FIELDS, Generators, describe_generator, generate
from cosim.agents.mmrp import MMRP
from cosim.agents.spec import NUMBER_OR_LIST, Inverting, NonNegative, Positive, Spec
from cosim.agents.wind_paths import WindPath, WindSupply
from cosim.agents.world import Device, World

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
        own = (self.rates_kw, self.transitions, self.holding_hours)
        if self.model and own == (None, None, None):
            return CHANGLING[self.model].scaled(self.scale)
        if self.model or self.rates_kw is None or self.transitions is None or self.holding_hours is None:
            raise ValueError("give either model, or all of rates_kw, transitions and holding_hours")
        return MMRP(self.rates_kw, self.transitions, self.holding_hours).scaled(self.scale)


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
    return WindPath([(t.spec.process(), chance.stream("turbines", t.spec.name, t.number)) for t in turbines])


class Wind(Generators):
    kind = "wind"
    events = WIND
    record = record_type(f"{GENERATOR_FIELDS} wind_kw driven_kw", "bus jump profile", "live")

    def __init__(self, world: World, devices: Sequence[Device[TurbineSpec]]) -> None:
        super().__init__(world, devices)
        self.units["rated_kw"] = [device.spec.rated_kw for device in devices]
        for unit, device in zip(self.units, devices, strict=True):
            profile, unit["driven_kw"] = device.spec.drive
            unit["profile"] = world.demand.series_names.index(profile)
        paths = [wind_path([device], world.chance) for device in devices]
        self._supply = WindSupply(world, self.units, paths, self.reschedule)

    def advance(self, start_h: float, end_h: float) -> None:
        world = self.world
        _advance(self.units, self._supply.jumps, world.series, world.step, start_h, end_h, self.meter_kwh, world.row)

    def describe(self, now_h: float, seen: Records) -> None:
        _describe(self.units, self.world.series, self.world.step, seen)

    def next_event(self) -> tuple[float, int]:
        return float(self._supply.jumps[0, self.units["jump"]].min(initial=inf)), WIND


@compiled
def _driven_kw(unit: Records, series: Floats, step: int) -> float:
    return unit.driven_kw * max(series[step, unit.profile], 0.0)


@compiled
def _advance(
    units: Records, jumps: Floats, series: Floats, step: int, start_h: float, end_h: float, meter_kwh: Floats, row: int
) -> None:
    for index, unit in enumerate(units):
        driven_kw = _driven_kw(unit, series, step)
        now_h = start_h
        while jumps[0, unit.jump] <= end_h:
            meter_kwh[row, index] += generate(unit, unit.wind_kw + driven_kw, jumps[0, unit.jump] - now_h)
            now_h = jumps[0, unit.jump]
            unit.wind_kw = jumps[1, unit.jump]
            unit.jump += 1
        meter_kwh[row, index] += generate(unit, unit.wind_kw + driven_kw, end_h - now_h)


@compiled
def _describe(units: Records, series: Floats, step: int, seen: Records) -> None:
    for index, unit in enumerate(units):
        describe_generator(unit, unit.wind_kw + _driven_kw(unit, series, step), seen[index])
