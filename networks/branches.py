"""Which of a network's lines, transformers and switches have a rating, and what to call them."""

from collections import Counter
from dataclasses import dataclass
from math import sqrt

import pandapower as pp
import pandas as pd

from cosim.networks.switches import PLACEHOLDER_KA, rated_switches

PLACEHOLDER_MVA = 9e4
_MOST_LISTED = 3
_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "mv_bus")}


@dataclass(frozen=True)
class Branch:
    """The element behind one column of `Flow.loading_percent`."""

    table: str
    index: int
    name: str
    """No other rated branch of the feeder has the same."""
    from_bus: int
    """A position in `net.bus`."""
    to_bus: int
    """The same as `from_bus` for a switch at the end of a line or transformer."""


def is_rated(lines: pd.DataFrame) -> pd.Series:
    """Which lines have a real rating, and not zero or a placeholder."""
    return (lines.max_i_ka > 0) & (lines.max_i_ka < PLACEHOLDER_KA)


def rated_branches(net: pp.pandapowerNet) -> list[tuple[str, int]]:
    """The table and index of each line and transformer in service, then each closed switch, that has a rating."""
    lines = net.line.index[net.line.in_service & is_rated(net.line)]
    branches = [("line", int(index)) for index in lines]
    for table in ("trafo", "trafo3w"):
        rated = net[table]["sn_mva" if table == "trafo" else "sn_hv_mva"] < PLACEHOLDER_MVA
        branches += [(table, int(index)) for index in net[table].index[net[table].in_service & rated]]
    return branches + [("switch", index) for index in rated_switches(net)]


def described(net: pp.pandapowerNet, rated: list[tuple[str, int]]) -> list[Branch]:
    """The name and the ends of each entry of `rated`."""
    rows = {table: net[table].to_dict("index") for table in {table for table, _ in rated}}
    position = {bus: number for number, bus in enumerate(net.bus.index)}
    own_names = [_own_name(rows[table][index].get("name")) for table, index in rated]
    uses = Counter(own_names + [f"{table} {index}" for table, index in rated])
    branches = []
    for (table, index), name in zip(rated, own_names, strict=True):
        row = rows[table][index]
        numbered = f"{table} {index}"
        if name in ("", numbered):
            name = numbered
        elif uses[name] > 1:
            name = f"{name} ({numbered})"
        start, end = _ENDS.get(table) or ("bus", "element" if row["et"] == "b" else "bus")
        branches.append(Branch(table, index, name, position[row[start]], position[row[end]]))
    return branches


def rating_kva(net: pp.pandapowerNet, table: str, index: int) -> float:
    """What a rated branch carries at nominal voltage. For three windings, that of the high-voltage one."""
    cell = net[table].at
    if table == "trafo3w":
        return float(1e3 * cell[index, "sn_hv_mva"])
    if table == "switch":
        return float(1e3 * sqrt(3) * net.bus.at[cell[index, "bus"], "vn_kv"] * cell[index, "in_ka"])
    if table == "trafo":
        each_mva = cell[index, "sn_mva"]
    else:
        each_mva = sqrt(3) * net.bus.at[cell[index, "from_bus"], "vn_kv"] * cell[index, "max_i_ka"]
    return float(1e3 * each_mva * cell[index, "df"] * cell[index, "parallel"])


def label(net: pp.pandapowerNet, table: str, index: int) -> str:
    """What messages call an element of any table."""
    name = _own_name(net[table]["name"].get(index)) if "name" in net[table] else ""
    return f"{table} {index} '{name}'" if name else f"{table} {index}"


def listed(net: pp.pandapowerNet, elements: list[tuple[str, int]]) -> str:
    """The labels of the first few, and a count of the rest."""
    labels = [label(net, table, index) for table, index in elements[:_MOST_LISTED]]
    if len(elements) > _MOST_LISTED:
        labels.append(f"{len(elements) - _MOST_LISTED:,} more")
    return labels[0] if len(labels) == 1 else f"{', '.join(labels[:-1])} and {labels[-1]}"


def _own_name(cell: object) -> str:
    """The text in a table's column `name`, which is empty if the element has none."""
    return "" if pd.isna(cell) is True else str(cell).strip()
