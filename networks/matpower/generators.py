"""MATPOWER's rules for which generator holds which voltage, and which takes up the slack."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from cosim.networks.flow import NetworkError
from cosim.networks.matpower.case import BusType, Case
from cosim.networks.matpower.notices import add_notice

_POLYNOMIAL = 2
_COST_COLUMNS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_TYPE_BY_LABEL = {
    "genfuel": {"solar": "PV", "wind": "wind"},
    "gentype": {"pv": "PV"} | dict.fromkeys(("wt", "ws", "w1", "w2", "w3", "w4"), "wind"),
}


def add_generators(net: pp.pandapowerNet, case: Case) -> None:
    """At a PV or reference bus, the first generator that is on holds the voltage. All others inject PG and QG."""
    gen = case.gen.replace([-np.inf, np.inf], np.nan)  # pandapower's way to say that there is no limit
    gen["type"] = _types(net, case)
    bus_type = gen.GEN_BUS.map(case.bus.BUS_TYPE)
    regulating = gen[gen.on & bus_type.isin([BusType.PV, BusType.REF])]
    vm_pu = _set_points(net, regulating)
    holders = regulating.drop_duplicates("GEN_BUS")
    is_slack = holders.GEN_BUS.isin(_reference_buses(net, case, vm_pu.index))

    for row, bus in holders.GEN_BUS[is_slack].items():
        limits = _limits(holders.loc[row].to_dict())
        pp.create_ext_grid(net, bus, vm_pu=vm_pu[bus], va_degree=case.bus.VA[bus], name=f"gen {row}", **limits)
    held = holders[~is_slack]
    pp.create_gens(net, held.GEN_BUS.to_numpy(), vm_pu=vm_pu[held.GEN_BUS].to_numpy(), **_shared_columns(held))
    fixed = gen.drop(holders.index)
    pp.create_sgens(net, fixed.GEN_BUS.to_numpy(), q_mvar=fixed.QG.to_numpy(), **_shared_columns(fixed))


def add_costs(net: pp.pandapowerNet, case: Case) -> None:
    """Keep polynomial costs of active power, up to the square, for pandapower's OPF. No run uses them."""
    if case.gencost.shape[1] <= 4:
        return
    places = {name: (index, table) for table in ("ext_grid", "gen", "sgen") for index, name in net[table].name.items()}
    for row, (model, _, _, count, *values) in enumerate(case.gencost[: len(case.gen)], start=1):
        if model != _POLYNOMIAL or count not in range(1, len(values) + 1):
            continue
        rising = values[: int(count)][::-1]  # MATPOWER starts with the highest power
        if not any(rising[len(_COST_COLUMNS) :]):
            costs = {"cp1_eur_per_mw": 0.0} | dict(zip(_COST_COLUMNS, rising, strict=False))
            pp.create_poly_cost(net, *places[f"gen {row}"], check=False, **costs)


def _set_points(net: pp.pandapowerNet, regulating: pd.DataFrame) -> pd.Series:
    """By bus. MATPOWER writes each VG in turn, so the last stays."""
    last = regulating.drop_duplicates("GEN_BUS", keep="last")
    unset = last.index[last.VG <= 0]
    if len(unset):
        raise NetworkError(f"row {unset[0]} of mpc.gen holds its bus at {last.VG[unset[0]]:g} p.u. Give a positive VG.")
    values = regulating.groupby("GEN_BUS").VG.nunique()
    add_notice(
        net,
        "Where the generators of one bus differ in VG, the last that is on holds, as in MATPOWER. Buses: {}.",
        values.index[values > 1],
    )
    return last.set_index("GEN_BUS").VG


def _reference_buses(net: pp.pandapowerNet, case: Case, regulated: pd.Index) -> pd.Index:
    bus = case.bus
    stated = bus.BUS_TYPE == BusType.REF
    is_regulated = bus.index.isin(regulated)
    if not is_regulated.any():
        raise NetworkError(
            "no generator is on at a bus of type 2 or 3, so nothing supplies the network. "
            "Give the source's bus BUS_TYPE 3, and a row of mpc.gen with GEN_STATUS 1."
        )
    add_notice(
        net,
        "A reference bus without a generator that is on is a PQ bus, as in MATPOWER: {}. See GEN_STATUS.",
        bus.index[stated & ~is_regulated],
    )
    references = bus.index[stated & is_regulated]
    if references.empty:
        references = bus.index[is_regulated][:1]
        add_notice(net, "The first PV bus, {}, is the reference, as in MATPOWER. BUS_TYPE 3 picks another.", references)
    # With nothing to solve for, pandapower takes every angle to be zero.
    if len(references) == net.bus.in_service.sum() and bus.VA[references].nunique() > 1:
        raise NetworkError("every bus is a reference, and their angles differ. Give all but one BUS_TYPE 2.")
    return references


def _types(net: pp.pandapowerNet, case: Case) -> list[str]:
    """For each generator "PV", "wind" or nothing."""
    types = [""] * len(case.gen)
    for field, labels in case.gen_labels.items():
        if len(labels) != len(types):
            add_notice(net, f"mpc.{field} is ignored. Give it one label for each of the {{}} generators.", [len(types)])
            continue
        stated = [_TYPE_BY_LABEL[field].get(label.lower(), "") for label in labels]
        types = [known or new for known, new in zip(types, stated, strict=True)]
    return types


def _shared_columns(rows: pd.DataFrame) -> dict[str, Any]:
    """What pandapower's tables `gen` and `sgen` both hold."""
    columns = {name: rows[name].to_numpy() for name in rows}
    return _limits(columns) | {
        "name": [f"gen {row}" for row in rows.index],
        "type": columns["type"],
        "p_mw": columns["PG"],
        "sn_mva": columns["MBASE"],
        "in_service": columns["on"],
        "controllable": True,
    }


def _limits(gen: dict[Any, Any]) -> dict[str, Any]:
    return {"max_p_mw": gen["PMAX"], "min_p_mw": gen["PMIN"], "max_q_mvar": gen["QMAX"], "min_q_mvar": gen["QMIN"]}
