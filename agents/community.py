"""A community storage as the scenario describes it, and all that feeds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cosim.agents.mmrp import MMRP
from cosim.agents.placed import Inverting
from cosim.agents.pv import PVSpec
from cosim.agents.storage import WearSpec
from cosim.agents.turbines import TurbineSpec
from cosim.agents.world import Device
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Buses, Efficiency, NonNegative, Positive, Share


class CommunityStorageSpec(Inverting):
    """Community storage. It charges only from the turbines and PV that name it, and spills their power when full."""

    name: str = Field("ces", min_length=1, max_length=200)
    """What its turbines and PV call it."""
    bus: Buses = Field([], max_length=1)
    """Its bus. If omitted, the one with the most load."""
    count: int | None = Field(None, ge=1, le=1)
    """Always 1: give each its own table."""
    capacity_kwh: Positive
    """Stored energy when full."""
    max_output_kw: Positive
    """Its converter's limit."""
    output_kw: NonNegative | None = None
    """Its output when the policy sets none. If omitted, what its mean input sustains."""
    efficiency: Efficiency = 0.9
    """Round trip: an output of P drains P / efficiency."""
    reservation: Literal["hard", "soft"] = "hard"
    """Hard keeps the reserve for outages. Soft uses it, and once empty stops until it is refilled."""
    reserve_kwh: NonNegative = 0.0
    """The reserve threshold."""
    initial_soc: Share = 0.5
    """Its state of charge at the start."""
    community: Buses = []
    """The buses whose loads it supplies in an outage. If omitted, its own."""
    wear: WearSpec = WearSpec()
    """See [wear](#wear)."""

    @property
    def inverter_kw(self) -> float:
        return self.max_output_kw

    def usual_output_kw(self, mean_wind_kw: float) -> float:
        return min(self.efficiency * mean_wind_kw, self.max_output_kw) if self.output_kw is None else self.output_kw

    @model_validator(mode="after")
    def _within_its_size(self) -> Self:
        if self.reserve_kwh > self.capacity_kwh:
            raise ValueError(f"reserve_kwh must be at most capacity_kwh ({self.capacity_kwh:g})")
        if (self.output_kw or 0) > self.max_output_kw:
            raise ValueError(f"output_kw must be at most max_output_kw ({self.max_output_kw:g})")
        return self


@dataclass(frozen=True)
class Community(Device[CommunityStorageSpec]):
    """A community storage on its bus, with the turbines and PV that fill it and the buses that it serves."""

    turbines: Sequence[Device[TurbineSpec]]
    buses: Sequence[int]
    pv: Sequence[Device[PVSpec]] = ()
    stand_in: MMRP | None = None
    """A process that varies like a year of `driven_kw`, for those who plan with rate processes. No world draws it."""

    @property
    def drives(self) -> list[tuple[str, float]]:
        """Each series that feeds it, with the kW that it gives at 1."""
        drives = [turbine.spec.drive for turbine in self.turbines] + [plant.spec.drive for plant in self.pv]
        return [(series, peak_kw) for series, peak_kw in drives if peak_kw]

    def driven_kw(self, values: Floats, series_names: Sequence[str]) -> Floats:
        """What those give it. The last axis of `values` runs over the series."""
        power_kw = np.zeros(values.shape[:-1])
        for series, peak_kw in self.drives:
            power_kw += peak_kw * np.maximum(values[..., series_names.index(series)], 0)
        return power_kw

    @property
    def processes(self) -> list[MMRP]:
        """All of its input as rate processes."""
        random = [turbine.spec.process() for turbine in self.turbines if turbine.spec.profile is None]
        return [*random, self.stand_in] if self.stand_in else random

    @property
    def mean_kw(self) -> float:
        """Of its input, in the long run."""
        return sum(process.mean_kw for process in self.processes)

    def with_input_scaled(self, factor: float) -> Self:
        turbines = [
            replace(turbine, spec=turbine.spec.model_copy(update={"scale": turbine.spec.scale * factor}))
            for turbine in self.turbines
        ]
        plants = [
            replace(plant, spec=plant.spec.model_copy(update={"peak_kw": plant.spec.peak_kw * factor}))
            for plant in self.pv
        ]
        return replace(self, turbines=turbines, pv=plants, stand_in=self.stand_in and self.stand_in.scaled(factor))
