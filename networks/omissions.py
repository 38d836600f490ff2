"""Notices of what a network holds that its power flow leaves out."""

from collections.abc import Iterator

import pandapower as pp
import pandas as pd

from cosim.networks.branches import PLACEHOLDER_MVA, is_rated, listed
from cosim.networks.faults import ratio_faults
from cosim.networks.pandapower_controllers import controllers_of
from cosim.networks.switches import untold_couplers

TAP_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))
"""A table, and how the columns of one of its tap changers begin."""
_TAP_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")
_Q_MARGIN_MVAR = 1e-6

Found = list[tuple[str, int]]


def notices_of(
    net: pp.pandapowerNet, solved: pp.pandapowerNet, runs_controllers: bool = False, solves_phases: bool = False
) -> list[str]:
    """`solved` is a solved working copy of `net`. A power flow that `solves_phases` keeps them apart."""
    findings = [
        *_controllers(net, runs_controllers),
        *_controls(net, solved),
        *_taps(net),
        *_ratings(net),
        *_models(net, solves_phases),
    ]
    notices = [text.format(listed(net, found)) for found, text in findings if found]
    odd_ratio = next(ratio_faults(net), None)
    if odd_ratio:
        notices.append(odd_ratio)
    if net.user_pf_options.get("trafo_loading") == "power":
        notices.append(
            'The network\'s option trafo_loading = "power" is not used: a loading is a current over its rating. '
            "Remove it from user_pf_options."
        )
    return notices


def lacks_tap_changer_type(rows: pd.DataFrame, tap: str) -> pd.Series:
    """Which transformers have a tap that pandapower ignores for want of a type."""
    if f"{tap}_changer_type" not in rows and f"{tap}_phase_shifter" in rows:  # the older column still counts
        return pd.Series(False, rows.index)
    typed = _column(rows, f"{tap}_changer_type").isin(_TAP_CHANGER_TYPES)
    return _column(rows, f"{tap}_pos").notna() & ~typed & ~_follows_table(rows, tap)


def _controllers(net: pp.pandapowerNet, are_run: bool) -> Iterator[tuple[Found, str]]:
    controllers = controllers_of(net)
    yield (
        [("controller", index) for index, actions in controllers.items() if not actions],
        "Only pandapower's own controllers of taps and shunt steps, within their bounds, can be run. So what {} would "
        "set stays as the network states it. To use its settled state, call pandapower.runpp(net, run_control=True) "
        "before saving the network.",
    )
    if not are_run:
        yield (
            [("controller", index) for index, actions in controllers.items() if actions],
            "Taps and shunts stay as the network states them, in spite of {}. "
            'To have them move, set network.regulators = "controlled".',
        )


def _controls(net: pp.pandapowerNet, solved: pp.pandapowerNet) -> Iterator[tuple[Found, str]]:
    if not net.user_pf_options.get("enforce_q_lims"):
        q_mvar = solved.res_gen.q_mvar.reindex(net.gen.index)
        beyond = q_mvar > _numbers(net.gen, "max_q_mvar") + _Q_MARGIN_MVAR
        beyond |= q_mvar < _numbers(net.gen, "min_q_mvar") - _Q_MARGIN_MVAR
        yield (
            _found(net, "gen", beyond & ~net.gen.slack),
            "Reactive limits are not enforced, and are exceeded by {}. To enforce them, with a much slower power "
            "flow, call pandapower.set_user_pf_options(net, enforce_q_lims=True).",
        )


def _taps(net: pp.pandapowerNet) -> Iterator[tuple[Found, str]]:
    untyped: Found = []
    incomplete: Found = []
    for table, tap in TAP_CHANGERS:
        rows = net[table]
        if rows.empty or f"{tap}_pos" not in rows:
            continue
        position = _numbers(rows, f"{tap}_pos")
        neutral = _numbers(rows, f"{tap}_neutral")
        moved = position.notna() & (position != neutral.fillna(0)) & ~_follows_table(rows, tap)
        has_step = _numbers(rows, f"{tap}_step_percent").notna() | _numbers(rows, f"{tap}_step_degree").notna()
        complete = has_step & neutral.notna() & _column(rows, f"{tap}_side").isin(["hv", "mv", "lv"])
        untyped += _found(net, table, moved & complete & lacks_tap_changer_type(rows, tap))
        incomplete += _found(net, table, moved & ~complete)
    yield (
        untyped,
        "The tap of {} is away from neutral, but pandapower ignores a tap without a tap_changer_type, and so does "
        'this power flow. To apply it, set network.tap_changer_type = "Ratio".',
    )
    yield incomplete, "The tap_pos of {} is ignored. To apply it, fill in tap_side, tap_neutral and tap_step_percent."


def _ratings(net: pp.pandapowerNet) -> Iterator[tuple[Found, str]]:
    yield (
        [("switch", index) for index in untold_couplers(net)],
        "The rating of {} is not checked. The current of a switch without impedance cannot be told in a loop of "
        "such switches, or between two sources of voltage. Give it a z_ohm.",
    )
    rating_mva = _numbers(net.impedance, "sn_mva")
    yield (
        _found(net, "impedance", (rating_mva < PLACEHOLDER_MVA) & (rating_mva != net.sn_mva)),
        "The sn_mva of {} is taken as the base of its per-unit values, not as a rating. "
        "To check its loading, make it a line or a transformer.",
    )
    if (is_rated(net.line) & net.line.in_service).any():
        yield (
            _found(net, "line", ~is_rated(net.line)),
            "No overload can show on {}, for want of a rating. Fill in max_i_ka, or set network.line_rating_a.",
        )
    limited: Found = []
    for table in ("line", "trafo", "trafo3w"):
        limit_percent = _numbers(net[table], "max_loading_percent")
        limited += _found(net, table, (limit_percent > 0) & (limit_percent != 100))
    yield (
        limited,
        "The max_loading_percent of {} is not used: an overload is a loading above 100 %. "
        "To move that limit, change the rating or its factor df.",
    )


def _models(net: pp.pandapowerNet, solves_phases: bool) -> Iterator[tuple[Found, str]]:
    uneven: Found = []
    for table in ("asymmetric_load", "asymmetric_sgen"):
        p_mw = net[table][["p_a_mw", "p_b_mw", "p_c_mw"]]
        uneven += _found(net, table, p_mw.max(axis=1) > p_mw.min(axis=1))
    yield (
        [] if solves_phases else uneven,
        "The power of {} is spread evenly over the three phases, so the worst phase is worse than shown. "
        "With zero-sequence data, network.unbalanced = true gives each phase, as pandapower.runpp_3ph does.",
    )
    from_kv = net.line.from_bus.map(net.bus.vn_kv)
    yield (
        _found(net, "line", from_kv != net.line.to_bus.map(net.bus.vn_kv)),
        "The two buses of {} differ in vn_kv, so pandapower takes it for a transformer too. Check their voltages.",
    )


def _found(net: pp.pandapowerNet, table: str, chosen: pd.Series | bool) -> Found:
    """The chosen elements that are in service."""
    rows = net[table]
    return [(table, index) for index in rows.index[rows.in_service.astype(bool) & chosen]]


def _follows_table(rows: pd.DataFrame, tap: str) -> pd.Series:
    return _column(rows, f"{tap}_dependency_table").isin([True])


def _column(rows: pd.DataFrame, column: str) -> pd.Series:
    """Empty, if the table lacks it."""
    return rows[column] if column in rows else pd.Series(None, rows.index, dtype=object)


def _numbers(rows: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(_column(rows, column), errors="coerce").astype(float)
