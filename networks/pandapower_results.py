"""A snapshot's figures, read from pandapower's public result tables alone, so that they can check the kernel's."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandapower as pp

from cosim.networks.switches import SWITCHED_TABLES, coupler_sides

_DRAWING = ("load", "storage", "xward")
_FEEDING = ("sgen", "asymmetric_sgen")
_SIDES = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "tcsc": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}


def import_and_losses_kw(net: pp.pandapowerNet) -> tuple[float, float]:
    """Of a solved working copy. Losses are all that is supplied, less what loads and storage draw."""
    demand_mw = sum(net[f"res_{table}"].p_mw.sum() for table in _DRAWING) + net.res_load_dc.p_dc_mw.sum()
    generation_mw = sum(net[f"res_{table}"].p_mw.sum() for table in _FEEDING)
    generation_mw += net.res_gen.p_mw[~net.gen.slack].sum() + net.res_source_dc.p_dc_mw.sum()
    import_mw = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum()
    return 1e3 * import_mw, 1e3 * (import_mw + generation_mw - demand_mw)


def loadings_percent(net: pp.pandapowerNet, rated: list[tuple[str, int]]) -> list[float]:
    """Of each entry of `rated`. What no source reaches carries nothing."""
    tables = {table for table, _ in rated}
    by_table = {table: net[f"res_{table}"].loading_percent.to_dict() for table in tables}
    if "switch" in tables:
        by_table["switch"] |= _switch_loadings_percent(net)
    return np.nan_to_num([by_table[table][index] for table, index in rated]).tolist()


def _switch_loadings_percent(net: pp.pandapowerNet) -> dict[int, float]:
    """Of couplers and of switches at a branch's end, for which pandapower gives none, or that of the other end."""
    leaving_mva: dict[int, complex] = defaultdict(complex)
    into_branch_mva = {}
    for table, index, bus, mva in _powers_drawn(net):
        leaving_mva[bus] += mva
        into_branch_mva[table, index, bus] = mva
    sides = coupler_sides(net)
    loadings = {}
    for switch in net.switch[net.switch.in_ka > 0].itertuples():
        if switch.Index in sides:
            mva = sum(leaving_mva[bus] for bus in sides[switch.Index])
        elif switch.et in SWITCHED_TABLES:
            mva = into_branch_mva[SWITCHED_TABLES[switch.et], switch.element, switch.bus]
        else:
            continue
        kv = net.res_bus.vm_pu.at[switch.bus] * net.bus.vn_kv.at[switch.bus]
        loadings[switch.Index] = 100 * abs(mva) / (np.sqrt(3) * kv) / switch.in_ka
    return loadings


def _powers_drawn(net: pp.pandapowerNet) -> Iterator[tuple[str, int, int, complex]]:
    """The table, index, bus and power in MVA of all that draws from a bus without holding its voltage."""
    ends = [(table, "bus", "") for table in (*_DRAWING, *_FEEDING, "shunt")]
    ends += [(table, f"{side}_bus", f"_{side}") for table, sides in _SIDES.items() for side in sides]
    ends += [("switch", "bus", "_from"), ("switch", "element", "_to")]
    for table, bus_column, suffix in ends:
        rows = net.switch[(net.switch.et == "b") & (net.switch.z_ohm > 0)] if table == "switch" else net[table]
        results = net[f"res_{table}"].loc[rows.index, [f"p{suffix}_mw", f"q{suffix}_mvar"]]
        sign = -1 if table in _FEEDING else 1
        powers_mva = np.nan_to_num(results.to_numpy(float)) @ [sign, sign * 1j]
        for index, bus, mva in zip(rows.index, rows[bus_column], powers_mva, strict=True):
            yield table, index, bus, mva
