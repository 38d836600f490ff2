"""A network's loads, generators and storage as one list, whichever of pandapower's tables each stands in."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite, nan, sqrt
from typing import Any, Literal

import pandas as pd

Role = Literal["load", "generator", "storage"]
ROLES: dict[str, Role] = {
    "load": "load",
    "asymmetric_load": "load",
    "motor": "load",
    "ward": "load",
    "xward": "load",
    "sgen": "generator",
    "asymmetric_sgen": "generator",
    "gen": "generator",
    "storage": "storage",
}
"""By the name of pandapower's table."""

Row = dict[str, Any]


@dataclass(frozen=True)
class Element:
    """One element in service. Power is at 1 p.u. with its `scaling` applied, and is positive when drawn."""

    table: str
    index: int
    name: str
    type: str
    profile: str
    """The name of its SimBench profile, if it has one."""
    bus: int
    """A position in `net.bus`."""
    scaling: float
    kva: complex
    current_share: complex = 0j
    """The share that grows with the voltage: of its active power as the real part, of its reactive as the imaginary."""
    impedance_share: complex = 0j
    """The same for the share that grows with the voltage's square."""

    @property
    def role(self) -> Role:
        return ROLES[self.table]

    @property
    def label(self) -> str:
        """What messages call it."""
        return f"{self.table} {self.index} '{self.name}'" if self.name else f"{self.table} {self.index}"

    @property
    def depends_on_voltage(self) -> bool:
        return bool(self.current_share or self.impedance_share)

    @property
    def parts_kva(self) -> tuple[complex, complex, complex]:
        """Its constant-power, constant-current and constant-impedance part."""
        current = _share_of(self.kva, self.current_share)
        impedance = _share_of(self.kva, self.impedance_share)
        return self.kva - current - impedance, current, impedance


def elements_of(net: Any) -> list[Element]:
    """Every load, generator and store in service, but for the slack sources. The order is that of `ROLES`."""
    return [element for table in ROLES if table in net for element in _elements_in(net, table)]


def number_in(row: Row, column: str, default: float = nan) -> float:
    """A cell as a number. Tables leave cells empty in several ways, and lack some columns altogether."""
    value = row.get(column)
    if value is None or pd.isna(value) or not isfinite(float(value)):
        return default
    return float(value)


def _elements_in(net: Any, table: str) -> Iterator[Element]:
    rows = net[table]
    buses = net.bus.index.get_indexer(rows["bus"]).tolist()
    follows_voltage = net.user_pf_options.get("voltage_depend_loads", True)
    for index, bus, row in zip(rows.index, buses, rows.to_dict("records"), strict=True):
        if not row["in_service"] or (table == "gen" and row["slack"]):
            continue
        scaling = number_in(row, "scaling", 1.0)
        kva = 1e3 * scaling * _stated_mva(table, row)
        current_share = impedance_share = 0j
        if table == "load" and follows_voltage:
            current_share = _pair(row, "const_i_p_percent", "const_i_q_percent") / 100
            impedance_share = _pair(row, "const_z_p_percent", "const_z_q_percent") / 100
        identity = {column: _text_in(row, column) for column in ("name", "type", "profile")}
        common: dict[str, Any] = {"table": table, "index": int(index), "bus": bus, "scaling": scaling, **identity}
        yield Element(**common, kva=kva, current_share=current_share, impedance_share=impedance_share)
        # A ward's two parts can cancel, so that neither is a share of their sum. Each is an element.
        if table in ("ward", "xward") and (impedance_mva := _pair(row, "pz_mw", "qz_mvar")):
            yield Element(**common, kva=1e3 * scaling * impedance_mva, impedance_share=1 + 1j)


def _stated_mva(table: str, row: Row) -> complex:
    if table in ("ward", "xward"):
        return _pair(row, "ps_mw", "qs_mvar")
    if table == "motor":
        p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        return complex(p_mw, abs(p_mw) * sqrt(1 / row["cos_phi"] ** 2 - 1))
    if table.startswith("asymmetric"):
        mva = sum(_pair(row, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")
    else:
        mva = _pair(row, "p_mw", "q_mvar")
    return complex(-mva if ROLES[table] == "generator" else mva)


def _pair(row: Row, active: str, reactive: str) -> complex:
    return complex(number_in(row, active, 0.0), number_in(row, reactive, 0.0))


def _share_of(kva: complex, share: complex) -> complex:
    return complex(kva.real * share.real, kva.imag * share.imag)


def _text_in(row: Row, column: str) -> str:
    value = row.get(column)
    return "" if value is None or pd.isna(value) else str(value).strip()
