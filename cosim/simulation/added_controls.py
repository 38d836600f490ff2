"""Put a scenario's tap changers and capacitors into a pandapower network."""

from collections.abc import Sequence
from math import isnan

import pandapower as pp

from cosim.errors import InputError, located, suggestion
from cosim.networks.branches import PLACEHOLDER_MVA, label
from cosim.networks.elements import number_in
from cosim.networks.feeder import bus_names_of
from cosim.networks.pandapower_controllers import Controller, ShuntController, TapController
from cosim.scenario.controls import CapacitorSpec, TapChangerSpec
from cosim.scenario.network import NetworkSpec

USUAL_STEP_PERCENT = 0.625
USUAL_TAPS = 16
_REGULATOR_MVA = 2 * PLACEHOLDER_MVA
"""It has no rating, and with 20 % of reactance on this base it is all but ideal."""


def add_controls(net: pp.pandapowerNet, spec: NetworkSpec, level: float) -> list[Controller]:
    """Change `net`, and return the controllers. Capacitors act first, and each kind in the order of its tables."""
    controllers: list[Controller] = []
    for number, capacitor in enumerate(spec.capacitors):
        with located(f"network.capacitors[{number}]"):
            controllers.append(_add_capacitor(net, capacitor, level, turn=len(controllers) + 1))
    for number, changer in enumerate(spec.tap_changers):
        with located(f"network.tap_changers[{number}]"):
            controllers.append(_add_tap_changer(net, changer, level, turn=len(controllers) + 1))
    return controllers


def check_band(spec: TapChangerSpec, step_percent: float) -> None:
    """Refuse a band that a tap can jump over."""
    if spec.band_pu <= abs(step_percent) / 100:
        raise InputError(
            f"a tap of {abs(step_percent):g} % can jump over a band_pu of {spec.band_pu:g}. Make the band wider."
        )


def _named(name: str, names: Sequence[str], indices: Sequence[int], what: str) -> int:
    """The position of an element. Indices serve as second names, unless the real names are numbers too."""
    if name not in names and not any(other.isdecimal() for other in names) and name in map(str, indices):
        names = [str(index) for index in indices]
    if name not in names:
        raise InputError(f"the feeder has no {what} '{name}'. {suggestion(name, filter(None, names))}")
    if names.count(name) > 1:
        raise InputError(f"'{name}' stands for more than one {what}. Give each a name of its own in the network.")
    return names.index(name)


def _bus(net: pp.pandapowerNet, name: str) -> int:
    return int(net.bus.index[_named(name, bus_names_of(net), net.bus.index, "bus")])


def _add_capacitor(net: pp.pandapowerNet, spec: CapacitorSpec, level: float, turn: int) -> ShuntController:
    index = pp.create_shunt(
        net, _bus(net, spec.bus), -spec.kvar / 1e3, step=0, max_step=spec.steps, name=f"capacitor at {spec.bus}"
    )
    return ShuntController(int(index), *spec.on_and_off, by_clock=spec.hours is not None, level=level, delay_s=turn)


def _add_tap_changer(net: pp.pandapowerNet, spec: TapChangerSpec, level: float, turn: int) -> TapController:
    bus = None if spec.bus is None else _bus(net, spec.bus)
    if spec.transformer is None:
        table = "trafo"
        index = _add_regulator(net, *spec.line)
    else:
        table, index = _transformer(net, spec.transformer)
    _complete_taps(net, table, index, spec)
    check_band(spec, net[table].at[index, "tap_step_percent"])
    return TapController(
        table=table,
        index=index,
        side="mv" if net[table].at[index, "tap_side"] == "mv" else "lv",
        low_pu=spec.target_pu - spec.band_pu / 2,
        target_pu=spec.target_pu,
        high_pu=spec.target_pu + spec.band_pu / 2,
        level=level,
        delay_s=turn,
        bus=bus,
        compensation_ohm=complex(spec.r_ohm, spec.x_ohm),
    )


def _transformer(net: pp.pandapowerNet, name: str) -> tuple[str, int]:
    places = [(table, int(index)) for table in ("trafo", "trafo3w") for index in net[table].index]
    if not places:
        raise InputError('the feeder has no transformer. Put a regulator on a line, as in line = ["1", "2"].')
    numbered = [f"{table} {index}" for table, index in places]
    if name in numbered:
        return places[numbered.index(name)]
    own_names = [net[table].name.fillna("").astype(str)[index].strip() for table, index in places]
    names = [own or other for own, other in zip(own_names, numbered, strict=True)]
    return places[_named(name, names, [index for _, index in places], "transformer")]


def _complete_taps(net: pp.pandapowerNet, table: str, index: int, spec: TapChangerSpec) -> None:
    """The scenario's keys come first, then the transformer's own, then those of a usual regulator."""
    row = net[table].loc[index].to_dict()
    if row.get("tap_dependency_table") in (True,) and (spec.step_percent or spec.taps):
        raise InputError(f"{label(net, table, index)} takes its taps from a table. Remove step_percent and taps.")
    neutral = number_in(row, "tap_neutral", 0.0)
    taps = spec.taps or USUAL_TAPS
    has_range = spec.taps is None and not isnan(number_in(row, "tap_min") + number_in(row, "tap_max"))
    has_range = has_range and row["tap_min"] < row["tap_max"]
    values = {
        "tap_neutral": neutral,
        "tap_pos": number_in(row, "tap_pos", neutral),
        "tap_min": row["tap_min"] if has_range else neutral - taps,
        "tap_max": row["tap_max"] if has_range else neutral + taps,
        "tap_step_percent": spec.step_percent or number_in(row, "tap_step_percent", 0.0) or USUAL_STEP_PERCENT,
        "tap_side": row["tap_side"] if isinstance(row.get("tap_side"), str) else "lv",
        "tap_changer_type": row["tap_changer_type"] if isinstance(row.get("tap_changer_type"), str) else "Ratio",
    }
    if values["tap_changer_type"] == "Ideal":
        raise InputError(f"the tap of {label(net, table, index)} only shifts the phase. Choose another transformer.")
    for column, value in values.items():
        kind = object if isinstance(value, str) else float
        net[table][column] = net[table].reindex(columns=[column])[column].astype(kind)
        net[table].at[index, column] = value


def _add_regulator(net: pp.pandapowerNet, start: str, end: str) -> int:
    """Between the first bus and all lines to the second. Its output is a new bus."""
    first = _bus(net, start)
    second = _bus(net, end)
    lines = net.line
    ends = {
        "from_bus": lines.index[(lines.from_bus == first) & (lines.to_bus == second)],
        "to_bus": lines.index[(lines.to_bus == first) & (lines.from_bus == second)],
    }
    moved = ends["from_bus"].union(ends["to_bus"])
    if not lines.in_service[moved].any():
        raise InputError(f"line: no line in service joins the buses {start} and {end}. Give the two ends of one.")
    distance = _distances_from_source(net)
    if distance.get(first, 0) > distance.get(second, 0):
        raise InputError(f'line: bus {end} is nearer the source. Write line = ["{end}", "{start}"].')

    kv = net.bus.vn_kv[first]
    output = pp.create_bus(net, kv, name=f"{start} to {end}")
    if "geo" in net.bus:
        net.bus.at[output, "geo"] = net.bus.geo[first]
    for column, indices in ends.items():
        lines.loc[indices, column] = output
    net.switch.loc[(net.switch.et == "l") & net.switch.element.isin(moved) & (net.switch.bus == first), "bus"] = output
    index = pp.create_transformer_from_parameters(
        net, first, output, _REGULATOR_MVA, kv, kv, vkr_percent=0, vk_percent=20, pfe_kw=0, i0_percent=0
    )
    net.trafo.at[index, "name"] = f"regulator from {start} to {end}"
    return int(index)


def _distances_from_source(net: pp.pandapowerNet) -> dict[int, int]:
    """In branches."""
    import networkx
    from pandapower.topology import create_nxgraph

    graph = create_nxgraph(net)
    sources = {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.slack & net.gen.in_service]}
    layers = networkx.bfs_layers(graph, [bus for bus in sources if bus in graph])
    return {bus: distance for distance, layer in enumerate(layers) for bus in layer}
