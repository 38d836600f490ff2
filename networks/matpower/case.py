"""A MATPOWER case as checked tables. Columns have MATPOWER's names, and rows are numbered from 1, as there."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from cosim.networks.flow import NetworkError

_HEADERS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
}
COLUMNS = {table: header.split() for table, header in _HEADERS.items()}
_OPTIONAL = ("ANGMIN", "ANGMAX")
_LIMITS = ("VMAX", "VMIN", "RATE_A", "RATE_B", "RATE_C", "QMAX", "QMIN", "PMAX", "PMIN", "MBASE")  # may be infinite
_DC_LINE_STATUS = 2


class BusType(IntEnum):
    """The values of the column BUS_TYPE. `NONE` is an isolated bus."""

    PQ = 1
    PV = 2
    REF = 3
    NONE = 4


@dataclass(frozen=True)
class Case:
    """`gen` and `branch` have a further column `on`: whether the row is in service, and at no isolated bus."""

    base_mva: float
    bus: pd.DataFrame
    """Indexed by the bus's number."""
    gen: pd.DataFrame
    branch: pd.DataFrame
    gen_labels: dict[str, list[str]]
    """`genfuel` and `gentype`, if the case has them."""
    gencost: np.ndarray
    """As the case states it, and empty if it has none."""


def checked_case(fields: dict[str, Any]) -> Case:
    """The case that the fields of a MATPOWER struct describe. An error names the first row at fault."""
    if str(fields.get("version", "2")) not in ("2", "2.0"):
        raise NetworkError("only cases of version 2 are read. Save it so from MATPOWER.")
    bus = _buses(fields)
    gen = _table(fields, "gen")
    branch = _table(fields, "branch")
    _refuse_dc_lines(fields)
    gen["on"] = _connected(gen, "gen", ["GEN_BUS"], bus) & (gen.GEN_STATUS > 0)
    branch["on"] = _connected(branch, "branch", ["F_BUS", "T_BUS"], bus) & (branch.BR_STATUS != 0)
    _refuse(
        branch[branch.on & (branch.BR_R == 0) & (branch.BR_X == 0)],
        "branch",
        "joins buses {F_BUS:.0f} and {T_BUS:.0f} with no impedance. Give it a small BR_X, or merge the buses.",
    )
    _refuse(branch[branch.TAP < 0], "branch", "has the ratio {TAP:g}. Give a positive TAP, or 0 for a line.")
    labels: dict[str, list[str]] = {
        name: [str(label).strip() for label in np.ravel(fields[name])]
        for name in ("genfuel", "gentype")
        if name in fields
    }
    return Case(
        base_mva=_base_mva(fields),
        bus=bus.astype({"BUS_I": int}).set_index("BUS_I").rename_axis(None),
        gen=gen.astype({"GEN_BUS": int}),
        branch=branch.astype({"F_BUS": int, "T_BUS": int}),
        gen_labels=labels,
        gencost=_numbers({"gencost": []} | fields, "gencost"),
    )


def _numbers(fields: dict[str, Any], name: str) -> np.ndarray:
    if name not in fields:
        raise NetworkError(f"it has no mpc.{name}. A case of version 2 needs baseMVA, bus, gen and branch.")
    try:
        return np.atleast_2d(np.asarray(fields[name], dtype=float))
    except ValueError, TypeError:
        raise NetworkError(f"mpc.{name} holds something other than numbers. Give numbers only.") from None


def _base_mva(fields: dict[str, Any]) -> float:
    values = _numbers(fields, "baseMVA")
    if values.size != 1 or not 0 < values.item() < np.inf:
        raise NetworkError("mpc.baseMVA must be one positive number, such as 100.")
    return float(values.item())


def _table(fields: dict[str, Any], name: str) -> pd.DataFrame:
    columns = [column for column in COLUMNS[name] if column not in _OPTIONAL]
    values = _numbers(fields, name)
    if not values.size:
        values = np.empty((0, len(columns)))
    if values.shape[1] < len(columns):
        raise NetworkError(f"mpc.{name} has {values.shape[1]} columns. Give these {len(columns)}: {' '.join(columns)}.")
    table = pd.DataFrame(values[:, : len(columns)], columns=columns, index=range(1, len(values) + 1))
    for column in columns:
        unusable = table[column].isna() if column in _LIMITS else ~np.isfinite(table[column])
        _refuse(table[unusable], name, f"has {{{column}}} as its {column}. Give a finite number.")
    return table


def _buses(fields: dict[str, Any]) -> pd.DataFrame:
    bus = _table(fields, "bus")
    whole = (bus.BUS_I % 1 == 0) & bus.BUS_I.between(0, np.iinfo(np.int32).max)
    _refuse(bus[~whole], "bus", "has the number {BUS_I:.12g}. Give a whole number from 1 to 2,147,483,647.")
    _refuse(bus[bus.BUS_I.duplicated()], "bus", "repeats the number {BUS_I:.0f}. Give each bus its own.")
    _refuse(
        bus[~bus.BUS_TYPE.isin(list(BusType))],
        "bus",
        "gives bus {BUS_I:.0f} the type {BUS_TYPE:g}. Give 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated).",
    )
    return bus


def _connected(table: pd.DataFrame, name: str, bus_columns: list[str], bus: pd.DataFrame) -> pd.Series:
    """Which rows touch no isolated bus. A row that names an unknown bus is refused."""
    for column in bus_columns:
        unknown = table[~table[column].isin(bus.BUS_I)]
        _refuse(unknown, name, f"names bus {{{column}:.12g}}, which is not in mpc.bus. Correct its {column}.")
    isolated = bus.BUS_I[bus.BUS_TYPE == BusType.NONE].tolist()
    return ~table[bus_columns].isin(isolated).any(axis=1)


def _refuse_dc_lines(fields: dict[str, Any]) -> None:
    if "dcline" not in fields:
        return
    in_service = np.flatnonzero(_numbers(fields, "dcline")[:, _DC_LINE_STATUS : _DC_LINE_STATUS + 1])
    if in_service.size:
        raise NetworkError(
            f"row {in_service[0] + 1} of mpc.dcline is a DC line in service, and those are not modelled. "
            "Set its status to 0, and give its flow as a load at each end."
        )


def _refuse(faulty: pd.DataFrame, name: str, complaint: str) -> None:
    """Raise for the first of these rows, if any. `complaint` may name its columns in braces."""
    if len(faulty):
        raise NetworkError(f"row {faulty.index[0]} of mpc.{name} {complaint.format_map(faulty.iloc[0])}")
