"""MATPOWER's branch, an ideal transformer at the from end and then a pi section, as a line or a transformer."""

import numpy as np
import pandapower as pp
import pandas as pd

from cosim.networks.charging import add_charging
from cosim.networks.matpower.case import Case
from cosim.networks.matpower.notices import add_notice

_UNRATED = 99999.0  # pandapower's mark, in kA for a line and in MVA for a transformer
# A rating far above these would be taken for that mark, so the excess goes into the rating factor `df`.
_LARGEST_KA = 500.0
_LARGEST_MVA = 5e4


def add_branches(net: pp.pandapowerNet, case: Case) -> None:
    """A branch's rated current, at either end, is RATE_A at the base voltage of that end's bus."""
    branch = case.branch
    branch = branch.assign(
        label=_names(branch),
        from_kv=branch.F_BUS.map(net.bus.vn_kv),
        to_kv=branch.T_BUS.map(net.bus.vn_kv),
        ratio=branch.TAP.replace(0, 1),
        rated=branch.RATE_A.between(0, np.inf, inclusive="neither"),
    )
    add_notice(net, "Branches with a negative RATE_A have no rating. Rows: {}.", branch.index[branch.RATE_A < 0])
    transforms = (branch.ratio != 1) | (branch.SHIFT != 0) | (branch.from_kv != branch.to_kv)
    _add_lines(net, branch[~transforms].reset_index())
    _add_transformers(net, branch[transforms].reset_index())


def _names(branch: pd.DataFrame) -> list[str]:
    """Such as "1-2", or "1-2 (1)" and "2-1 (2)" for parallel ones. Switching a branch off renames no other."""
    ends = branch[["F_BUS", "T_BUS"]]
    corridors = branch.groupby([ends.min(axis=1), ends.max(axis=1)]).F_BUS
    rows = zip(branch.F_BUS, branch.T_BUS, corridors.cumcount() + 1, corridors.transform("size"), strict=True)
    return [f"{start}-{end} ({number})" if count > 1 else f"{start}-{end}" for start, end, number, count in rows]


def _add_lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    base_ohm = rows.from_kv**2 / net.sn_mva
    rated_ka = rows.RATE_A / (np.sqrt(3) * rows.from_kv)
    max_i_ka = rated_ka.clip(upper=_LARGEST_KA).where(rows.rated, _UNRATED)
    pp.create_lines_from_parameters(
        net,
        from_buses=rows.F_BUS,
        to_buses=rows.T_BUS,
        name=rows.label,
        in_service=rows.on,
        type="ol",
        length_km=1,
        r_ohm_per_km=rows.BR_R * base_ohm,
        x_ohm_per_km=rows.BR_X * base_ohm,
        c_nf_per_km=1e9 * rows.BR_B / base_ohm / (2 * np.pi * net.f_hz),
        max_i_ka=max_i_ka,
        df=(rated_ka / max_i_ka).where(rows.rated, 1.0),
        max_loading_percent=100,
    )


def _add_transformers(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    """The ratio is a tap on the from side, so that the rated voltages stay those of the buses."""
    steps_down = rows.from_kv >= rows.to_kv
    sn_mva = rows.RATE_A.clip(upper=_LARGEST_MVA).where(rows.rated, _UNRATED)
    percent_per_pu = 100 * sn_mva / net.sn_mva
    impedance_pu = np.hypot(rows.BR_R, rows.BR_X)
    pp.create_transformers_from_parameters(
        net,
        hv_buses=rows.F_BUS.where(steps_down, rows.T_BUS),
        lv_buses=rows.T_BUS.where(steps_down, rows.F_BUS),
        name=rows.label,
        in_service=rows.on,
        vn_hv_kv=np.maximum(rows.from_kv, rows.to_kv),
        vn_lv_kv=np.minimum(rows.from_kv, rows.to_kv),
        sn_mva=sn_mva,
        df=(rows.RATE_A / sn_mva).where(rows.rated, 1.0),
        vk_percent=np.copysign(impedance_pu, rows.BR_X) * percent_per_pu,  # pandapower gives x the sign of vk
        vkr_percent=rows.BR_R * percent_per_pu,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=rows.SHIFT.where(steps_down, -rows.SHIFT),
        tap_changer_type="Ratio",
        tap_side=np.where(steps_down, "hv", "lv"),
        tap_neutral=0,
        tap_pos=np.sign(rows.ratio - 1),
        tap_step_percent=100 * (rows.ratio - 1).abs(),
        max_loading_percent=100,
    )
    to_mvar = rows.BR_B / 2 * net.sn_mva
    from_mvar = to_mvar / rows.ratio**2
    add_charging(net, hv_mvar=from_mvar.where(steps_down, to_mvar), lv_mvar=to_mvar.where(steps_down, from_mvar))
