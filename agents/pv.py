"""PV plants."""

from collections.abc import Sequence

from cosim.agents.compiling import Floats, Records, compiled, record_type
from cosim.agents.generators import GENERATOR_FIELDS, Generators, describe_generator, generate
from cosim.agents.spec import Inverting, NonNegative
from cosim.agents.world import Device, World


class PVSpec(Inverting):
    """A PV plant. It feeds in all that it can unless the policy curtails it."""

    peak_kw: NonNegative
    """Its power when its profile is 1."""
    profile: str = "pv"
    """The series that shapes it. Negative values count as zero."""


class PV(Generators):
    kind = "pv"
    record = record_type(GENERATOR_FIELDS, "bus profile", "live")

    def __init__(self, world: World, devices: Sequence[Device[PVSpec]]) -> None:
        super().__init__(world, devices)
        self.units["rated_kw"] = [device.spec.peak_kw for device in devices]
        self.units["profile"] = [world.demand.series_names.index(device.spec.profile) for device in devices]

    def advance(self, start_h: float, end_h: float) -> None:
        world = self.world
        _advance(self.units, world.series, world.step, end_h - start_h, self.meter_kwh, world.row)

    def describe(self, now_h: float, seen: Records) -> None:
        _describe(self.units, self.world.series, self.world.step, seen)


@compiled
def _available_kw(unit: Records, series: Floats, step: int) -> float:
    return unit.rated_kw * max(series[step, unit.profile], 0.0)


@compiled
def _advance(units: Records, series: Floats, step: int, hours: float, meter_kwh: Floats, row: int) -> None:
    for index, unit in enumerate(units):
        meter_kwh[row, index] += generate(unit, _available_kw(unit, series, step), hours)


@compiled
def _describe(units: Records, series: Floats, step: int, seen: Records) -> None:
    for index, unit in enumerate(units):
        describe_generator(unit, _available_kw(unit, series, step), seen[index])
