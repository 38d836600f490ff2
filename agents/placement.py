"""Every device of a scenario, on its bus."""

from dataclasses import dataclass

from cosim.agents.batteries import BatterySpec
from cosim.agents.community_storage import Community
from cosim.agents.custom import AgentSpec
from cosim.agents.demand import LoadSpec
from cosim.agents.pv import PVSpec
from cosim.agents.spec import Inverting
from cosim.agents.thermal import ThermalSpec
from cosim.agents.turbines import TurbineSpec
from cosim.agents.visits import VehicleSpec
from cosim.agents.world import Device


@dataclass(frozen=True)
class Placement:
    vehicles: list[Device[VehicleSpec]]
    batteries: list[Device[BatterySpec]]
    ces: list[Community]
    wind: list[Device[TurbineSpec]]
    pv: list[Device[PVSpec]]
    thermal: list[Device[ThermalSpec]]
    loads: list[Device[LoadSpec]]
    agents: list[Device[AgentSpec]]

    @classmethod
    def empty(cls) -> "Placement":
        return cls(vehicles=[], batteries=[], ces=[], wind=[], pv=[], thermal=[], loads=[], agents=[])

    @property
    def inverters(self) -> list[Device[Inverting]]:
        behind: list[Device[Inverting]] = [*self.batteries, *self.ces, *self.wind, *self.pv]
        return [device for device in behind if device.spec.max_kvar]
