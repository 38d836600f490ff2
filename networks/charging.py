"""The charging of a transformer, which MATPOWER's branch has and pandapower's lacks.

A shunt at each end stands in for it. That gives the right voltages, but the shunts' current is part of the
transformer's own. So their size is also kept in the table of transformers, and is counted in the loading.
"""

import numpy as np
import pandapower as pp
import pandas as pd

from cosim.networks.flow import Floats

_SIDES = ("hv", "lv")
_COLUMNS = [f"charging_{side}_mvar" for side in _SIDES]


def add_charging(net: pp.pandapowerNet, hv_mvar: pd.Series, lv_mvar: pd.Series) -> None:
    """Give each transformer the reactive power that its two ends supply at 1 p.u."""
    for side, column, mvar in zip(_SIDES, _COLUMNS, (hv_mvar, lv_mvar), strict=True):
        net.trafo[column] = mvar
        charged = net.trafo[(mvar != 0) & net.trafo.in_service]
        pp.create_shunts(
            net,
            charged[f"{side}_bus"].to_numpy(),
            q_mvar=-charged[column].to_numpy(),
            vn_kv=charged[f"vn_{side}_kv"].to_numpy(),
            name=[f"charging of {name}" for name in charged.name],
        )


def charging_mvar(net: pp.pandapowerNet) -> Floats:
    """[transformers, 2]: at the high and the low side. It is zero in a network from any other source."""
    return np.nan_to_num(net.trafo.reindex(columns=_COLUMNS).to_numpy(float))


def count_charging_in_loading(solved: pp.pandapowerNet) -> None:
    """Correct the loadings that pandapower has just found."""
    mvar = charging_mvar(solved)
    charged = mvar.any(axis=1)
    if not charged.any():
        return
    trafo = solved.trafo[charged]
    flow = solved.res_trafo.loc[trafo.index]
    vm_pu = flow[["vm_hv_pu", "vm_lv_pu"]].to_numpy()
    p_mw = flow[["p_hv_mw", "p_lv_mw"]].to_numpy()
    q_mvar = flow[["q_hv_mvar", "q_lv_mvar"]].to_numpy() - mvar[charged] * vm_pu**2
    mva_at_base_voltage = (np.hypot(p_mw, q_mvar) / vm_pu).max(axis=1)
    rated_mva = trafo.sn_mva * trafo.df * trafo.parallel
    solved.res_trafo.loc[trafo.index, "loading_percent"] = 100 * mva_at_base_voltage / rated_mva
