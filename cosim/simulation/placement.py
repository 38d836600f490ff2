"""Put a scenario's devices on the buses of its feeder."""

import heapq
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.agents.community import Community
from cosim.agents.kinds import KINDS
from cosim.agents.placed import Placed
from cosim.agents.placement import Placement
from cosim.agents.world import Device
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.networks.grid import Grid
from cosim.scenario.schema import Scenario


def place(scenario: Scenario, grid: Grid, indices: Sequence[int]) -> Placement:
    """`indices` are pandapower's. They serve as second names, unless the real names are numbers too."""
    buses = {name: position for position, name in enumerate(grid.bus_names)}
    if grid.is_from_script:
        buses |= _opendss_spellings(scenario, buses)
    elif not any(name.isdecimal() for name in buses):
        buses |= {str(index): position for position, index in enumerate(indices)}

    def devices[Table: Placed](kind: str, tables: Sequence[Table]) -> list[Device[Table]]:
        placed = []
        for number, spec in enumerate(tables):
            chosen = _positions(spec.bus, buses, f"{kind}[{number}].bus")
            if grid.phases:
                chosen = _on_phases(grid, spec, chosen, f"{kind}[{number}]")
            chosen = chosen or _by_load(np.maximum(grid.load_kw, 0) * grid.energised, grid, spec.devices)
            placed += [Device(spec, index, chosen[index % len(chosen)]) for index in range(spec.devices)]
        return placed

    by_kind: dict[str, list[Any]] = {
        kind.kind: devices(kind.table.name, getattr(scenario, kind.table.name)) for kind in KINDS if kind.table
    }

    # A turbine or a PV plant feeds either a bus or a community storage.
    turbines = by_kind["wind"]
    plants = by_kind["pv"]
    stores: list[Community] = []
    for number, store in enumerate(by_kind["ces"]):
        members = _positions(store.spec.community, buses, f"ces[{number}].community") or [store.bus]
        members = [next((bus for bus, own in grid.phases.items() if at in own.values()), at) for at in members]
        for other in stores:
            shared = set(members) & set(other.buses)
            if shared:
                raise InputError(
                    f"ces[{number}].community: bus {grid.bus_names[min(shared)]} already belongs to "
                    f"'{other.name}'. Give each bus to one community."
                )
        feeding = [turbine for turbine in turbines if turbine.spec.ces == store.spec.name]
        sunny = [plant for plant in plants if plant.spec.ces == store.spec.name]
        stores.append(Community(store.spec, store.number, store.bus, feeding, members, sunny))
    by_kind["ces"] = list(stores)
    by_kind["wind"] = [turbine for turbine in turbines if turbine.spec.ces is None]
    by_kind["pv"] = [plant for plant in plants if plant.spec.ces is None]
    return Placement(by_kind)


def _opendss_spellings(scenario: Scenario, buses: Mapping[str, int]) -> dict[str, int]:
    """OpenDSS ignores case, and numbers the phases. So `SX12.1` stands for `sx12.a`."""
    tables = [table for kind in KINDS if kind.table for table in getattr(scenario, kind.table.name)]
    found = {}
    for name in (name for table in tables for name in (*table.bus, *getattr(table, "community", ()))):
        own = re.sub(r"\.([123])$", lambda number: "." + "abc"[int(number[1]) - 1], name.lower())
        if own in buses:
            found[name] = buses[own]
    return found


def _positions(names: Sequence[str], buses: Mapping[str, int], place: str) -> list[int]:
    for name in names:
        if name not in buses:
            raise InputError(f"{place}: the feeder has no bus '{name}'. {suggestion(name, buses)}")
    return [buses[name] for name in names]


def _on_phases(grid: Grid, spec: Placed, buses: list[int], place: str) -> list[int]:
    wanted = spec.phase if spec.phase in ("a", "b", "c") else "abc"
    columns = {bus: _connections(phases, wanted) for bus, phases in grid.phases.items()}
    if not buses and spec.phase != "all":
        open_ = np.isin(np.arange(len(grid.bus_names)), np.concatenate([[], *columns.values()]))
        return _by_load(np.maximum(grid.phase_load_kw, 0) * open_, grid, spec.devices)
    nodes = (at for phases in grid.phases.values() for phase, at in phases.items() if wanted in ("abc", phase))
    columns |= {at: [at] for at in nodes}
    for bus in (bus for bus in buses if not columns.get(bus)):
        lacks = f"phase {wanted}" if len(wanted) == 1 else "neutral"
        raise InputError(f"{place}.bus: bus {grid.bus_names[bus]} has no {lacks}. Choose another bus or phase.")
    if spec.phase == "all":
        return buses
    turns = [(buses[index % len(buses)], index // len(buses)) for index in range(spec.devices)]
    return [columns[bus][turn % len(columns[bus])] for bus, turn in turns]


def _connections(phases: dict[str, int], wanted: str) -> list[int]:
    """Unless a leg is asked for, a single-phase device on a split-phase service lies across both."""
    if wanted != "abc":
        return [phases[wanted]] if wanted in phases else []
    return [phases["ab"]] if "ab" in phases else list(phases.values())


def _by_load(weight: Floats, grid: Grid, count: int) -> list[int]:
    """Sainte-Laguë's rule, under which one more device moves none of the others."""
    weight = weight if weight.any() else grid.energised.astype(float)
    claims = [(-weight[bus], bus, 1) for bus in np.flatnonzero(weight).tolist()]
    heapq.heapify(claims)
    chosen = []
    for _ in range(count):
        _, bus, divisor = claims[0]
        chosen.append(bus)
        heapq.heapreplace(claims, (-weight[bus] / (divisor + 2), bus, divisor + 2))
    return chosen
