"""Every device of a scenario, on its bus."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cosim.agents.inverters import Responding
from cosim.agents.kinds import KINDS
from cosim.agents.placed import Inverting
from cosim.agents.world import Device

_KINDS = {kind.kind for kind in KINDS}


@dataclass(frozen=True)
class Placement:
    """Each kind's devices are also an attribute, such as `placement.batteries`."""

    by_kind: Mapping[str, list[Device[Any]]]

    def __getattr__(self, kind: str) -> list[Any]:
        if kind not in _KINDS:
            raise AttributeError(kind)
        return self.by_kind.get(kind, [])

    @property
    def inverters(self) -> list[Device[Inverting]]:
        """The devices of any kind that have reactive power to give."""
        devices = (device for kind in KINDS for device in self.by_kind.get(kind.kind, []))
        return [device for device in devices if isinstance(device.spec, Inverting) and device.spec.max_kvar]

    @cached_property
    def responding(self) -> Responding:
        """Those whose inverters have a kVA limit or a curve."""
        return Responding({kind.kind: self.by_kind.get(kind.kind, []) for kind in KINDS}, self.inverters)

    def replacing(self, **devices: list[Any]) -> Placement:
        return Placement({**self.by_kind, **devices})
