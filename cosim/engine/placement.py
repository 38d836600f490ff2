"""Put a scenario's devices on the buses of its feeder."""

import heapq
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from cosim.agents.community_storage import Community
from cosim.agents.placement import Placement
from cosim.agents.spec import Placed
from cosim.agents.world import Device
from cosim.config.schema import Scenario
from cosim.errors import InputError, suggestion
from cosim.networks.grid import Grid

_Spec = TypeVar("_Spec", bound=Placed)


def place(scenario: Scenario, grid: Grid, indices: Sequence[int]) -> Placement:
    """`indices` are pandapower's. They serve as second names, unless the real names are numbers too."""
    buses = {name: position for position, name in enumerate(grid.bus_names)}
    if not any(name.isdecimal() for name in buses):
        buses |= {str(index): position for position, index in enumerate(indices)}

    def devices(kind: str, tables: Sequence[_Spec]) -> list[Device[_Spec]]:
        placed = []
        for number, spec in enumerate(tables):
            chosen = _positions(spec.bus, buses, f"{kind}[{number}].bus") or _by_load(grid, spec.devices)
            placed += [Device(spec, index, chosen[index % len(chosen)]) for index in range(spec.devices)]
        return placed

    turbines = devices("turbines", scenario.turbines)
    stores: list[Community] = []
    for number, store in enumerate(devices("ces", scenario.ces)):
        members = _positions(store.spec.community, buses, f"ces[{number}].community") or [store.bus]
        for other in stores:
            if shared := set(members) & set(other.buses):
                raise InputError(
                    f"ces[{number}].community: bus {grid.bus_names[min(shared)]} already belongs to "
                    f"'{other.name}'. Give each bus to one community."
                )
        feeding = [turbine for turbine in turbines if turbine.spec.ces == store.spec.name]
        stores.append(Community(store.spec, store.number, store.bus, feeding, members))
    return Placement(
        vehicles=devices("vehicles", scenario.vehicles),
        batteries=devices("batteries", scenario.batteries),
        ces=stores,
        wind=[turbine for turbine in turbines if turbine.spec.ces is None],
        pv=devices("pv", scenario.pv),
        thermal=devices("thermal", scenario.thermal),
        loads=devices("loads", scenario.loads),
        agents=devices("agents", scenario.agents),
    )


def _positions(names: Sequence[str], buses: Mapping[str, int], place: str) -> list[int]:
    for name in names:
        if name not in buses:
            raise InputError(f"{place}: the feeder has no bus '{name}'. {suggestion(name, buses)}")
    return [buses[name] for name in names]


def _by_load(grid: Grid, count: int) -> list[int]:
    """Sainte-Laguë's rule, under which one more device moves none of the others."""
    weight = np.maximum(grid.load_kw, 0) * grid.energised
    weight = weight if weight.any() else grid.energised * 1.0
    claims = [(-weight[bus], bus, 1) for bus in np.flatnonzero(weight).tolist()]
    heapq.heapify(claims)
    chosen = []
    for _ in range(count):
        _, bus, divisor = claims[0]
        chosen.append(bus)
        heapq.heapreplace(claims, (-weight[bus] / (divisor + 2), bus, divisor + 2))
    return chosen
