"""The IEEE 123-node feeder, reduced to one balanced phase. See docs/reference/bundled-feeders.md."""

import tomllib
from importlib.resources import files
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from cosim.networks.bus_tables import network_from_tables
from cosim.networks.circuit import Complexes
from cosim.networks.flow import Floats

_FEET_PER_MILE = 5280
PHASORS = np.exp(-2j * np.pi / 3 * np.arange(3))
_REGULATOR_PERCENT = 0.1j  # any stiffer, and pandapower's Newton method fails from a flat start


def read_tables() -> dict[str, Any]:
    """The published data of the feeder."""
    return tomllib.loads(files("cosim.networks").joinpath("tables", "ieee123.toml").read_text("utf-8"))


def node_names(tables: dict[str, Any]) -> list[str]:
    """Every node, in the order of its number."""
    links = tables["lines"] + tables["switches"] + tables["regulators"]
    names = {node for link in links for node in link[:2]} | {tables["transformer"]["to"]}
    return sorted(names, key=lambda name: (int(name.rstrip("rs")), name))


def phase_matrices(configuration: dict[str, Any], feet: float) -> tuple[Complexes, Floats]:
    """The series impedance in ohms and shunt susceptance in microsiemens of one line."""
    size = len(configuration["phases"])
    rows, columns = np.triu_indices(size)
    impedance = np.zeros((size, size), dtype=complex)
    susceptance = np.zeros((size, size))
    series = np.array(configuration["r_ohm"]) + 1j * np.array(configuration["x_ohm"])
    miles = feet / _FEET_PER_MILE
    impedance[rows, columns] = impedance[columns, rows] = series * miles
    susceptance[rows, columns] = susceptance[columns, rows] = np.array(configuration["b_us"]) * miles
    return impedance, susceptance


def balanced_ieee123() -> pp.pandapowerNet:
    """The feeder as a pandapower network."""
    tables = read_tables()
    names = node_names(tables)
    kv = tables["kv"]
    loads = pd.DataFrame(tables["loads"], columns=["bus", "phases", "connection", "model", "p_kw", "q_kvar"])
    buses = loads.groupby("bus")[["p_kw", "q_kvar"]].sum().reindex(names, fill_value=0)
    currents = _currents_into(tables)
    lines = pd.DataFrame(
        [
            (start, end, *_balanced_line(tables["configurations"][str(configuration)], feet, currents[end]))
            for start, end, feet, configuration in tables["lines"]
        ],
        columns=["from_bus", "to_bus", "r_ohm", "x_ohm", "b_us"],
    )
    net = network_from_tables("ieee123", buses, lines, kv=kv, source=tables["source"])
    for start, end, closed in tables["switches"]:
        pp.create_switch(net, names.index(start), names.index(end), et="b", closed=closed)
    for node, _, kvar in tables["capacitors"]:
        pp.create_shunt(net, names.index(node), q_mvar=-kvar / 1e3)
    for start, end, _, taps in tables["regulators"]:
        boosted_kv = kv * (1 + tables["tap_step_pu"] * np.mean(taps))
        _add_transformer(net, names.index(start), names.index(end), 5000, boosted_kv, _REGULATOR_PERCENT)
    step_down = tables["transformer"]
    low_side = names.index(step_down["to"])
    net.bus.loc[low_side, "vn_kv"] = step_down["lv_kv"]
    percent = complex(step_down["r_percent"], step_down["x_percent"])
    _add_transformer(net, names.index(step_down["from"]), low_side, step_down["kva"], step_down["lv_kv"], percent)
    return net


def _currents_into(tables: dict[str, Any]) -> dict[str, Complexes]:
    """The phase currents that the published loads and capacitors draw through each node at nominal voltage."""
    step_down = tables["transformer"]
    links = [*tables["lines"], *tables["regulators"], *(switch for switch in tables["switches"] if switch[2])]
    upstream = {link[1]: link[0] for link in links} | {step_down["to"]: step_down["from"]}
    currents = {name: np.zeros(3, dtype=complex) for name in node_names(tables)}
    capacitors = [(node, phases, "wye", "Z", 0, -kvar) for node, phases, kvar in tables["capacitors"]]
    for node, phases, connection, _, kw, kvar in tables["loads"] + capacitors:
        used = ["abc".index(phase) for phase in phases]
        drawn = np.zeros(3, dtype=complex)
        if connection == "delta":
            drawn[used] = np.conj(complex(kw, kvar) / (PHASORS[used[0]] - PHASORS[used[1]])) * np.array([1, -1])
        else:
            drawn[used] = np.conj(complex(kw, kvar) / len(used) / PHASORS[used])
        while node in upstream:
            currents[node] += drawn
            node = upstream[node]
    return currents


def _balanced_line(configuration: dict[str, Any], feet: float, currents: Complexes) -> tuple[float, float, float]:
    """The resistance keeps the losses of the published, unequal currents. The rest assumes equal ones."""
    impedance, susceptance = phase_matrices(configuration, feet)
    used = ["abc".index(phase) for phase in configuration["phases"]]
    phasors = PHASORS[used]

    def series_ohm(flowing: Complexes) -> complex:
        return 3 * (flowing.conj() @ impedance @ flowing) / abs(phasors.conj() @ flowing) ** 2

    r_ohm = series_ohm(currents[used] if currents.any() else phasors).real
    return r_ohm, series_ohm(phasors).imag, (phasors.conj() @ susceptance @ phasors).real / 3


def _add_transformer(
    net: pp.pandapowerNet, start: int, end: int, kva: float, secondary_kv: float, impedance_percent: complex
) -> None:
    pp.create_transformer_from_parameters(
        net,
        start,
        end,
        sn_mva=kva / 1e3,
        vn_hv_kv=net.bus.vn_kv[start],
        vn_lv_kv=secondary_kv,
        vkr_percent=impedance_percent.real,
        vk_percent=abs(impedance_percent),
        pfe_kw=0,
        i0_percent=0,
    )
