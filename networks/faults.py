"""Find what is wrong with a network, and name the element. pandapower's own errors name none."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cosim.networks.branches import label, listed
from cosim.networks.flow import Floats, NetworkError
from cosim.networks.switches import SWITCHED_TABLES

_PQ = ("p_mw", "q_mvar", "scaling")
_BY_PHASE = ("p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar", "scaling")
_WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_WINDINGS = ("hv", "mv", "lv")
_VK_BY_WINDING = tuple(f"{part}_{side}_percent" for part in ("vk", "vkr") for side in _WINDINGS)
_BUS_COLUMNS = {
    **dict.fromkeys(("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen"), ("bus",)),
    **dict.fromkeys(("ext_grid", "shunt", "ward", "xward", "switch", "svc", "ssc"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline", "tcsc"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_NUMBERS = {
    **dict.fromkeys(("load", "sgen", "storage"), _PQ),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), _BY_PHASE),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
    "gen": ("p_mw", "scaling"),
    "ext_grid": ("va_degree",),
    "ward": _WARD,
    "xward": (*_WARD, "r_ohm", "x_ohm"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": (*_VK_BY_WINDING, "pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "dcline": ("p_mw", "loss_percent", "loss_mw"),
}
_POSITIVE_NUMBERS = {
    "bus": ("vn_kv",),
    **dict.fromkeys(("ext_grid", "gen", "xward"), ("vm_pu",)),
    "motor": ("efficiency_percent", "cos_phi"),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": (*(f"sn_{side}_mva" for side in _WINDINGS), *(f"vn_{side}_kv" for side in _WINDINGS)),
    "impedance": ("sn_mva",),
    "dcline": ("vm_from_pu", "vm_to_pu"),
}
_IMPEDANCES = {
    "line": ("r_ohm_per_km", "x_ohm_per_km"),
    "impedance": ("rft_pu", "xft_pu"),
    "xward": ("r_ohm", "x_ohm"),
    "trafo": ("vk_percent",),
}
_MOST_RATIO_ERROR = 1.5


def refuse_faults(net: pp.pandapowerNet) -> None:
    """Raise for the first fault that no power flow could get past, or would hide."""
    faults = chain(_in_tables(net), _in_connections(net), _in_numbers(net, in_service_only=True), _in_sources(net))
    fault = next(faults, None)
    if fault:
        raise NetworkError(fault)


def likely_cause(net: pp.pandapowerNet) -> str | None:
    """Why pandapower failed. These faults do no harm in some places, such as where no source reaches."""
    faults = chain(_in_impedances(net), _in_numbers(net, in_service_only=False), _in_set_points(net), ratio_faults(net))
    return next(faults, None)


def ratio_faults(net: pp.pandapowerNet) -> Iterator[str]:
    """Windings whose rated voltage is far from that of their bus."""
    for table in ("trafo", "trafo3w"):
        if net[table].empty:
            continue
        rows = net[table][net[table].in_service]
        for bus_column in _BUS_COLUMNS[table]:
            column = f"vn_{bus_column.removesuffix('_bus')}_kv"
            bus_kv = rows[bus_column].map(net.bus.vn_kv)
            far = ~(rows[column] / bus_kv).between(1 / _MOST_RATIO_ERROR, _MOST_RATIO_ERROR)
            for index in rows.index[far]:
                yield (
                    f"{label(net, table, index)}: {column} is {rows[column][index]:g}, but its {bus_column} has "
                    f"{bus_kv[index]:g} kV. Check its rated voltages, and that its buses are not swapped."
                )


def _in_tables(net: pp.pandapowerNet) -> Iterator[str]:
    for setting in ("sn_mva", "f_hz"):
        if not _as_numbers(pd.Series([net[setting]]))[0] > 0:
            yield f"The network's {setting} is {net[setting]}. Give a number above zero."
    for table in ("bus", *_BUS_COLUMNS):
        rows = net[table]
        if not len(rows):
            continue
        flags = {"switch": ("closed",), "gen": ("in_service", "slack")}.get(table, ("in_service",))
        needed = chain(flags, *(columns.get(table, ()) for columns in (_BUS_COLUMNS, _NUMBERS, _POSITIVE_NUMBERS)))
        for column in needed:
            if column not in rows:
                yield f"The table {table} has no column {column}. Add it."
        for index in rows.index[rows.index.duplicated()]:
            yield f"{table} {index} comes twice. Give each row of the table its own index."
        for flag in flags:
            for index in rows.index[~rows[flag].isin([True, False])]:
                yield f"{label(net, table, index)}: {flag} is {_shown(rows[flag][index])}. Give True or False."


def _in_connections(net: pp.pandapowerNet) -> Iterator[str]:
    for table, columns in _BUS_COLUMNS.items():
        if len(net[table]):
            for column in columns:
                yield from _missing(net, table, net[table][column], "bus")
    switch = net.switch
    for index in switch.index[~switch.et.isin(["b", *SWITCHED_TABLES])]:
        yield f"{label(net, 'switch', index)}: et is {_shown(switch.et[index])}. Give b, l, t or t3."
    yield from _missing(net, "switch", switch.element[switch.et == "b"], "bus")
    for kind, table in SWITCHED_TABLES.items():
        rows = switch[switch.et == kind]
        if rows.empty:
            continue
        yield from _missing(net, "switch", rows.element, table)
        ends = net[table].loc[rows.element, list(_BUS_COLUMNS[table])].to_numpy()
        for index in rows.index[(ends != rows[["bus"]].to_numpy()).all(axis=1)]:
            yield (
                f"{label(net, 'switch', index)}: bus {rows.bus[index]} is no end of "
                f"{label(net, table, rows.element[index])}. Put the switch at one of its ends."
            )


def _missing(net: pp.pandapowerNet, table: str, cells: pd.Series, target: str) -> Iterator[str]:
    for index, cell in cells[~cells.isin(net[target].index)].items():
        yield (
            f"{label(net, table, index)}: {cells.name} is {_shown(cell)}, and the network has no such {target}. "
            f"Give an index of the table {target}, or remove the element."
        )


def _in_numbers(net: pp.pandapowerNet, in_service_only: bool) -> Iterator[str]:
    for table in dict.fromkeys(chain(_POSITIVE_NUMBERS, _NUMBERS)):
        if net[table].empty:
            continue
        rows = net[table][net[table].in_service.astype(bool)] if in_service_only else net[table]
        for column in _NUMBERS.get(table, ()):
            yield from _cells(net, table, rows[column], np.isnan(_as_numbers(rows[column])), "Give a number.")
        for column in _POSITIVE_NUMBERS.get(table, ()):
            yield from _cells(net, table, rows[column], ~(_as_numbers(rows[column]) > 0), "Give a number above zero.")
        if table == "motor":
            yield from _cells(net, table, rows.cos_phi, _as_numbers(rows.cos_phi) > 1, "Give at most 1.")


def _cells(net: pp.pandapowerNet, table: str, cells: pd.Series, bad: NDArray[np.bool_], cure: str) -> Iterator[str]:
    for row in np.flatnonzero(bad):
        others = f" The same holds for {bad.sum() - 1:,} more." if bad.sum() > 1 else ""
        yield f"{label(net, table, cells.index[row])}: {cells.name} is {_shown(cells.iloc[row])}. {cure}{others}"


def _in_sources(net: pp.pandapowerNet) -> Iterator[str]:
    sources = {"ext_grid": net.ext_grid, "gen": net.gen[net.gen.slack.astype(bool)]}
    live = net.bus.index[net.bus.in_service.astype(bool)]
    if any((rows.in_service & rows.bus.isin(live)).any() for rows in sources.values()):
        return
    idle = [(table, index) for table, rows in sources.items() for index in rows.index]
    if idle:
        yield f"The network has no source in service. Set in_service for {listed(net, idle)}, and for its bus."
    yield "The network has no source. Add an ext_grid, or set slack for one gen."


def _in_impedances(net: pp.pandapowerNet) -> Iterator[str]:
    for table, columns in _IMPEDANCES.items():
        for index in net[table].index[(net[table][list(columns)] == 0).all(axis=1)]:
            yield (
                f"{label(net, table, index)} has no impedance. Give it {' or '.join(columns)}, "
                "or join the buses with a switch."
            )
    for table, winding in [("trafo", ""), *(("trafo3w", f"_{side}") for side in _WINDINGS)]:
        whole = net[table][f"vk{winding}_percent"]
        resistive = net[table][f"vkr{winding}_percent"]
        cure = f"It is the whole short-circuit voltage, so give more than {resistive.name}."
        yield from _cells(net, table, whole, abs(_as_numbers(whole)) <= abs(_as_numbers(resistive)), cure)


def _in_set_points(net: pp.pandapowerNet) -> Iterator[str]:
    holders = pd.concat(
        {table: net[table].loc[net[table].in_service, ["bus", "vm_pu"]] for table in ("ext_grid", "gen")}
    )
    fused = net.switch[net.switch.closed & (net.switch.et == "b") & ~(net.switch.z_ohm > 0)]
    ends = tuple(net.bus.index.get_indexer(fused[column]) for column in ("bus", "element"))
    links = sparse.coo_matrix((np.ones(len(fused)), ends), shape=(len(net.bus), len(net.bus)))
    _, node_of_bus = connected_components(links, directed=False)
    for _, together in holders.groupby(node_of_bus[net.bus.index.get_indexer(holders.bus)]):
        if together.vm_pu.nunique() > 1:
            yield f"{listed(net, list(together.index))} hold one bus at different voltages. Give them the same vm_pu."


def _as_numbers(cells: pd.Series) -> Floats:
    """NaN for whatever is no finite number."""
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _shown(cell: object) -> str:
    if pd.isna(cell) is True:
        return "empty"
    return f"'{cell}'" if isinstance(cell, str) else str(cell)
