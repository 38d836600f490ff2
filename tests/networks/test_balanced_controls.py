import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_networks import DAY, assert_refereed, day_on, pandapowers_morning, positions_in, town
from helpers import constant, hourly, quiet
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController

import cosim
from cosim.networks.pandapower_controllers import read_controllers
from cosim.scenario.feeders import load_network
from cosim.scenario.network import NetworkSpec
from cosim.simulation.feeder_building import build_feeder

CONTROLLED = NetworkSpec(regulators="controlled")


def two_taps_and_a_shunt():
    net = town()
    pp.create_shunt(net, 3, -0.3, p_mw=0.002, step=1, max_step=3)
    DiscreteTapControl(net, 0, 1.015, 1.035)
    DiscreteTapControl.from_tap_step_percent(net, 1, 1.0)
    DiscreteShuntController(net, 0, 0.99, tol=0.02)
    return net, [("trafo", 0), ("trafo", 1), ("shunt", 0)]


def in_levels():
    net = town(tap_side="lv", tap_step_degree=20)
    DiscreteTapControl(net, 0, 1.015, 1.035, level=0)
    DiscreteTapControl(net, 1, 0.98, 1.015, level=1)
    return net, [("trafo", 0), ("trafo", 1)]


def continuous():
    net = town()
    ContinuousTapControl(net, 0, 1.03, tol=1e-4)
    return net, [("trafo", 0)]


@pytest.mark.slow
@pytest.mark.parametrize("make", [two_taps_and_a_shunt, in_levels, continuous])
def test_a_morning_agrees_with_pandapowers_own_controllers(make):
    net, places = make()
    _, outcome = day_on(net)
    positions, voltages = pandapowers_morning(net, places)
    ours = positions_in(outcome)
    assert ours[: len(positions)] == pytest.approx(positions, abs=1e-4)
    assert outcome.traces["vm_pu"][: len(positions)] == pytest.approx(voltages, abs=1e-6)
    assert np.ptp(positions, axis=0).min() >= 1

    moves = np.abs(np.diff(ours, axis=0)).sum(axis=0)
    is_shunt = np.array([table == "shunt" for table, _ in places])
    assert outcome.metrics["tap_changes"] == pytest.approx(moves[~is_shunt].sum())
    assert outcome.metrics.get("capacitor_switchings", 0) == moves[is_shunt].sum()


@pytest.fixture(scope="module")
def awkward():
    """Taps of every kind in a mesh, with a held voltage, rated switches and loads that depend on the voltage."""
    net = town(tap_step_degree=30, tap_changer_type="Symmetrical")
    yard, works, pump = (pp.create_bus(net, kv, name=name) for name, kv in (("yard", 20), ("works", 20), ("pump", 10)))
    star = pp.create_transformer3w(net, 0, works, pump, "63/25/38 MVA 110/20/10 kV", tap_changer_type="Ratio")
    net.trafo3w.loc[star, ["tap_side", "tap_at_star_point", "shift_mv_degree"]] = "mv", True, 150
    pp.create_line_from_parameters(net, works, 2, 15, 0.3, 0.36, 10, 0.4)
    pp.create_load(net, pump, 4, 1, const_z_p_percent=40, const_i_q_percent=50)
    pp.create_gen(net, 2, 0.5, vm_pu=1.0)
    pp.create_shunt(net, yard, 0.4, p_mw=0.01, vn_kv=21, step=2, max_step=4)
    pp.create_switch(net, 3, yard, "b", in_ka=0.1)
    pp.create_switch(net, 1, 0, "t", in_ka=0.6)
    steps = np.arange(-2, 3)
    table = {"voltage_ratio": 1 + 0.02 * steps, "angle_deg": steps, "vk_percent": 6 + steps / 3, "vkr_percent": 1.2}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, "step": steps} | table)
    net.trafo.loc[1, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    DiscreteTapControl(net, [0, 1], 0.99, 1.03)
    DiscreteTapControl(net, star, 0.99, 1.03, side="mv", element="trafo3w")
    DiscreteShuntController(net, 0, 1.0)
    feeder = build_feeder(CONTROLLED, net)
    return feeder._grid.controls, feeder._referee()


def assert_same_flow(ours, theirs):
    assert ours.converged.all()
    assert ours.vm_pu == pytest.approx(theirs.vm_pu, abs=3e-7)
    assert ours.import_kw == pytest.approx(theirs.import_kw, abs=0.02)
    assert ours.losses_kw == pytest.approx(theirs.losses_kw, abs=0.02)
    assert ours.loading_percent == pytest.approx(theirs.loading_percent, abs=1e-3)


@pytest.mark.slow
@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.tuples(st.integers(-9, 9), st.integers(-2, 2), st.integers(-10, 10), st.integers(0, 4)), st.floats(0, 1.5))
def test_any_positions_give_pandapowers_flow(awkward, positions, scale):
    controls, referee = awkward
    p_kw = np.linspace(-100, 200, 8)[None]
    arguments = (p_kw, 0.3 * p_kw, np.array([scale]), np.array([positions], dtype=float))
    assert_same_flow(controls.solver.solve_at(*arguments), referee.solve(*arguments))


@pytest.mark.slow
def test_a_snapshot_does_not_depend_on_its_neighbours_taps(awkward):
    solver = awkward[0].solver
    rng = np.random.default_rng(0)
    arguments = (*rng.normal(0, 100, (2, 20, 8)), rng.random(20), rng.integers(0, 3, (20, 4)).astype(float))
    together = solver.solve_at(*arguments)
    alone = solver.solve_at(*(part[17:18] for part in arguments))
    for name in ("vm_pu", "losses_kw", "import_kw", "loading_percent", "_readings"):
        assert np.array_equal(getattr(together, name)[17:18], getattr(alone, name))


@pytest.mark.slow
def test_close_to_collapse_newton_takes_over_at_the_snapshots_own_taps():
    feeder = build_feeder(CONTROLLED, continuous()[0])
    nothing = np.zeros((2, 5))
    arguments = (nothing, nothing, np.array([3.25, 3.25]), np.array([[-4.5], [9.0]]))
    ours = feeder._grid.controls.solver.solve_at(*arguments)
    assert ours.converged.tolist() == [True, False]
    assert ours.vm_pu[0] == pytest.approx(feeder._referee().solve(*(part[:1] for part in arguments)).vm_pu[0], abs=1e-6)
    assert ours.vm_pu[0].min() < 0.62


@pytest.mark.slow
def test_the_slow_solver_moves_the_same_taps():
    spec = NetworkSpec(tap_changers=[{"transformer": "main", "r_ohm": 2, "x_ohm": 2.5}])
    net = town()
    states = []
    for is_slow in (False, True):
        pp.set_user_pf_options(net, enforce_q_lims=is_slow)
        grid = build_feeder(spec, net)._grid
        states.append(grid.settled(np.zeros((2, 5)), None, [0.1, 0.9], np.ones(2, bool), 0.0, np.zeros(2))[0])
    assert np.ptp(states[0]["position"]) > 3
    assert np.array_equal(*states)


@pytest.mark.slow
def test_compensation_holds_the_voltage_at_the_end_of_the_line():
    net = town()
    net.load = net.load[net.load.bus != 1]  # so all that the transformer carries goes down the first span
    tables = [{"transformer": 0, "r_ohm": 2.1, "x_ohm": 2.52}, {"transformer": "trafo 0", "bus": "middle"}]
    compensated, remote = (day_on(net, {"tap_changers": [table]})[1] for table in tables)
    _, station_pu, middle_pu, *_ = compensated.traces["vm_pu"].T
    assert np.abs(middle_pu - 1).max() < 0.0101
    assert np.ptp(station_pu) > 0.03
    assert np.array_equal(positions_in(compensated), positions_in(remote))


@pytest.mark.slow
def test_tables_give_a_bundled_feeder_a_regulator_and_capacitors():
    network = {
        "feeder": "ieee69",
        "tap_changers": [{"line": [56, 57], "target_pu": 1.02}],
        "capacitors": [
            {"bus": 27, "kvar": 100, "steps": 2, "on_pu": 0.96, "off_pu": 0.99},
            {"bus": 50, "kvar": 300, "hours": [22, 6]},
        ],
    }
    output = {"traces": ["position", "vm_pu"]}
    scenario = quiet(network=network, step_minutes=60, series={"load": hourly(DAY / 1.5)}, output=output)
    results = cosim.run(scenario, ["uncontrolled"], workers=1)
    trace = results.trace("uncontrolled", 0)
    by_voltage, by_clock, _ = trace.filter(like="position ").to_numpy().T
    assert trace["vm_pu 56 to 57"].between(1.01, 1.03).all()
    assert by_clock.tolist() == [1] * 6 + [0] * 16 + [1] * 2
    assert ((trace["vm_pu 27"] >= 0.96) | (by_voltage == 2)).all()
    assert ((trace["vm_pu 27"] <= 0.99) | (by_voltage == 0)).all()
    assert results.table.capacitor_switchings[0] == 2 + np.abs(np.diff(by_voltage)).sum() > 2
    assert results.provenance["referee"]["disputed"] == []
    assert results.provenance["referee"]["max_difference_pu"] < 1e-6


@pytest.mark.slow
def test_taps_curves_and_loads_that_follow_the_voltage_settle_together():
    net = town()
    net.load["const_z_p_percent"] = net.load["const_z_q_percent"] = 60.0
    net.load.loc[3, "type"] = "pump"
    DiscreteTapControl(net, 0, 1.02, 1.04)
    network = {"assign": [{"series": "pv", "table": "load", "type": "pump"}]}
    feeder, outcome = day_on(net, network, pv=[{"bus": "end", "peak_kw": 4000, "volt_var": True, "volt_watt": True}])
    assert np.abs(outcome.traces["vm_pu"][:, 1] - 1.03).max() <= 0.01
    assert outcome.metrics["curtailed_kwh"] > 100
    assert outcome.metrics["tap_changes"] > 5
    assert_refereed(feeder, outcome)


@pytest.mark.slow
def test_a_band_narrower_than_a_tap_does_not_hunt():
    net = town()
    DiscreteTapControl(net, 0, 1.02, 1.0201)
    _, outcome = day_on(net, series={"load": constant(1)})
    assert np.ptp(positions_in(outcome)) <= 1
    assert np.abs(outcome.traces["vm_pu"][:, 1] - 1.02).max() < 0.0135


class Mine(DiscreteTapControl):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("form", ["object", "net.json", "net.xlsx"])
def test_controllers_are_read_from_any_form_and_the_rest_get_a_notice(form, tmp_path):
    net = town()
    DiscreteTapControl(net, np.int64(0), 1.015, 1.035)
    DiscreteTapControl(net, 1, 0.9, 1.1, in_service=False)
    ConstControl(net, "load", "p_mw", [0])
    Mine(net, 1, 0.9, 1.1)
    path = str(tmp_path / form)
    if form != "object":
        (pp.to_json if form.endswith("json") else pp.to_excel)(net, path)
        net = load_network(path)
    for regulators, count in (("fixed", 2), ("controlled", 1)):
        feeder = build_feeder(NetworkSpec(regulators=regulators), net)
        assert len(feeder._notices) == count
        assert "controller 2 and controller 3 would set" in feeder._notices[0]
    assert feeder._grid.controls.names == ("trafo 0 'main'",)


@pytest.mark.parametrize("damage", ["null", "[]", '"x"', '{"side": "lv"}', '{"element": 3, "side": []}'])
def test_a_damaged_controller_is_one_that_cannot_be_run(damage):
    cell = {"_module": "pandapower.control", "_class": "DiscreteTapControl", "_object": damage}
    assert read_controllers(pd.DataFrame({"object": [cell, damage], "in_service": True})) == {0: [], 1: []}


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regulators": "controlled"}, "has no control of a tap"),
        ({"tap_changers": [{"transformer": "mian"}]}, r"tap_changers\[0\].*Did you mean 'main'"),
        ({"tap_changers": [{"transformer": "kiosk"}]}, "2.5 % can jump over"),
        ({"tap_changers": [{"transformer": "main"}] * 2}, "two tables control"),
        ({"tap_changers": [{"line": ["end", "middle"]}]}, "nearer the source"),
        ({"tap_changers": [{"line": ["station", "end"]}]}, "no line in service"),
        ({"capacitors": [{"bus": "grid", "kvar": 1, "on_pu": 0.9, "off_pu": 1}]}, "can control nothing"),
    ],
)
def test_a_table_that_does_not_fit_the_feeder_is_refused(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        build_feeder(NetworkSpec(**keys), town())


@pytest.mark.slow
def test_a_controller_of_a_tap_that_pandapower_ignores_is_refused():
    net = town(tap_changer_type=None)
    DiscreteTapControl(net, 0, 1.0, 1.02)
    with pytest.raises(cosim.InputError, match="tap_changer_type"):
        build_feeder(CONTROLLED, net)
    assert build_feeder(NetworkSpec(regulators="controlled", tap_changer_type="Ratio"), net)._grid.controls
