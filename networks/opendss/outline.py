"""A circuit's buses, links and elements in pandapower's tables, for maps and lists. It has no impedances."""

import json
from math import nan, sqrt

import pandapower as pp
import pandas as pd

from cosim.networks.empty_network import empty_network
from cosim.networks.opendss.compiled import Compiled, Plant
from cosim.networks.opendss.conversion import Conversion


def outline(circuit: Compiled, conversion: Conversion) -> tuple[pp.pandapowerNet, dict[int, tuple[str, int]]]:
    """Also the table and index of each part that joins two buses, by its number."""
    net = empty_network(circuit.name)
    position = {bus.name: number for number, bus in enumerate(conversion.buses)}
    rows: dict[str, list[dict[str, object]]] = {name: [] for name in ("line", "trafo", "switch", "sgen", "storage")}
    rows["bus"] = [
        {"name": bus.name, "vn_kv": sqrt(3) * bus.base_v / 1e3 or nan, "type": "b", "geo": _point(bus.place)}
        for bus in conversion.buses
    ]
    rows["ext_grid"] = [{"bus": position[bus]} for bus in circuit.source_buses if bus in position]
    rated_amperes = {rating.element: rating.amperes[0] for rating in conversion.model.ratings}
    places = {}
    for number, part in enumerate(circuit.parts):
        ends = [position[bus] for bus in part.buses if bus in position]
        if len(ends) < 2 or (ends[0] == ends[1] and number not in rated_amperes):
            continue
        row: dict[str, object] = {"name": part.name, "in_service": part.is_closed, "parallel": 1, "df": 1.0}
        if part.is_transformer:
            table = "trafo"
            row |= {"hv_bus": ends[0], "lv_bus": ends[1], "sn_mva": part.normal_kva / 1e3}
        else:
            table = "line"
            row |= {"from_bus": ends[0], "to_bus": ends[1], "max_i_ka": rated_amperes.get(number, nan) / 1e3}
        places[number] = (table, len(rows[table]))
        rows[table].append(row)
        for further in sorted(set(ends[2:]) - set(ends[:2])):
            rows["switch"].append({"name": part.name, "bus": ends[0], "element": further, "et": "b", "closed": True})

    rows["load"] = [_element(one.name, position[one.bus], one.load.kva) for one in circuit.customers]
    for plant in circuit.plants:
        table = table_of(plant)
        row = _element(plant.name, position[plant.bus], plant.kva if table == "storage" else -plant.kva)
        rows[table].append(row | plant.columns | {"type": "PV" if plant.kind == "pvsystem" else ""})
    for table, filled in rows.items():
        if filled:
            net[table] = _table(net[table], filled)
    return net, places


def table_of(plant: Plant) -> str:
    """The one of pandapower's that holds it."""
    return "storage" if plant.kind == "storage" else "sgen"


def _point(place: tuple[float, float] | None) -> str | None:
    return None if place is None else json.dumps({"type": "Point", "coordinates": place})


def _element(name: str, bus: int, kva: complex) -> dict[str, object]:
    return {"name": name, "bus": bus, "p_mw": kva.real / 1e3, "q_mvar": kva.imag / 1e3, "scaling": 1.0}


def _table(empty: pd.DataFrame, rows: list[dict[str, object]]) -> pd.DataFrame:
    """With all of pandapower's columns. What is not given is missing, or false."""
    table = pd.DataFrame(rows)
    for column, dtype in empty.dtypes.items():
        if column in table:
            table[column] = table[column].astype(dtype)
        elif dtype.kind == "b":
            table[column] = column == "in_service"
        else:
            table[column] = nan if dtype.kind in "fiu" else None
    return table
