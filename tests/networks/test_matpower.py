import json

import numpy as np
import pandapower as pp
import pytest
from helpers import base_flow
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matpower_model import branch, bus, gen, power_flow, text_of
from published_feeders import ieee69_as_matpower
from scipy.io import savemat

import cosim
from cosim.networks.matpower.script import read_fields
from cosim.networks.pandapower_solver import PandapowerSolver


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("matpower") / "case.m"


def feeder_of(case, path, more=""):
    path.write_text(text_of(case) + more)
    return cosim.load_feeder(path)


def chain(**changes):
    tables = {
        "bus": [bus(1, 3, kv=33), bus(2, 1, pd=1.5, qd=0.4), bus(3, 2, pd=1, qd=0.5)],
        "gen": [gen(1, vg=1.01), gen(3, pg=0.4, vg=0.99)],
        "branch": [branch(1, 2, rate=2), branch(2, 3, rate=3)],
    }
    return tables | changes


def assert_as_in_matpower(case, feeder, load_scale=1.0):
    expected = power_flow(case, load_scale)
    net = feeder.net
    names = [net[table].name[index] for table, index in feeder.rated_branches]
    assert len(set(names)) == len(names)
    nothing = np.zeros((1, len(net.bus)))
    for solver in (feeder, PandapowerSolver(net)):
        flow = solver.solve(nothing, nothing, np.array([load_scale]))
        np.testing.assert_allclose(flow.vm_pu[0], expected.vm_pu, atol=1e-6)
        assert flow.import_kw[0] == pytest.approx(expected.import_kw, abs=0.05)
        assert flow.losses_kw[0] == pytest.approx(expected.losses_kw, abs=0.05)
        # The sort is stable, and parallel branches are numbered in the order of their rows.
        found = sorted(zip(names, flow.loading_percent[0], strict=True))
        wanted = sorted(expected.loading_percent, key=lambda pair: pair[0])
        assert [name.split()[0] for name, _ in found] == [name for name, _ in wanted]
        np.testing.assert_allclose([pair[1] for pair in found], [pair[1] for pair in wanted], rtol=1e-4, atol=2e-3)


def odd_case(random):
    """A meshed case with every oddity. Its buses are in no order, and the isolated one is no bridge."""

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    *numbers, isolated = random.permutation(40)[: random.integers(3, 8)] + 1
    kinds = [one_of(2, 3), *(one_of(1, 1, 2, 3) for _ in numbers[2:]), one_of(1, 2), 4]
    buses = [
        bus(
            number,
            kind,
            pd=one_of(0, 1, 1, -0.5) * random.random(),
            qd=random.uniform(-0.2, 0.4),
            gs=one_of(0, 0, 0.05),
            bs=one_of(0, 0.3, -0.2),
            va=one_of(0, 0.5, -1),
            kv=one_of(11, 11, 33, 0.4, 0),
        )
        for number, kind in zip([*numbers, isolated], kinds, strict=True)
    ]
    sites = [(numbers[0], 1), *((one_of(*numbers, isolated), one_of(1, 1, 0, -1)) for _ in range(5))]
    gens = [
        gen(site, pg=random.uniform(-0.2, 0.8), qg=random.uniform(-0.2, 0.2), vg=random.uniform(0.98, 1.03), on=on)
        for site, on in random.permutation(sites)
    ]
    tree = [(number, one_of(*numbers[:row]), 1) for row, number in enumerate(numbers) if row]
    extra = [(*random.permutation(numbers)[:2], one_of(1, 0)) for _ in range(2)]
    branches = []
    for *ends, on in [*tree, *extra, (isolated, numbers[0], 1)]:
        r, x = one_of((0.03, 0.1), (0.02, 0.08), (0, 0.1), (-0.005, 0.1), (0.05, -0.01), (0.06, 0))
        if x <= 0 and any(row.kind == 2 and row.number in ends for row in buses):
            x = -0.15  # reactive power cannot hold a voltage behind a resistance, so there may be no solution
        oddities = {"b": one_of(0, 0.05, -0.03), "tap": one_of(0, 0, 1, 0.97, 1.04), "shift": one_of(0, 0, 2, -1)}
        branches.append(branch(*random.permutation(ends), r=r, x=x, rate=one_of(0, 0.5, 4), on=on, **oddities))
    return {"bus": [buses[row] for row in random.permutation(len(buses))], "gen": gens, "branch": branches}


@pytest.mark.slow
@settings(max_examples=15, phases=[Phase.generate])  # a smaller seed is no simpler case
@given(seed=st.integers(0, 10**6), load_scale=st.sampled_from([1.0, 0.4]))
def test_odd_cases_flow_as_in_matpower(path, seed, load_scale):
    case = odd_case(np.random.default_rng(seed))
    assert_as_in_matpower(case, feeder_of(case, path), load_scale)


@pytest.mark.slow
@pytest.mark.parametrize("tap", [0, 1])
def test_a_transformer_of_nominal_ratio_overloads(tap, cli, tmp_path):
    case = chain(branch=[branch(1, 2, rate=2, tap=tap), branch(2, 3)])
    (tmp_path / "case.m").write_text(text_of(case))
    (tmp_path / "s.toml").write_text(
        'policies = ["uncontrolled"]\nreplications = 1\ndays = 1\nstep_minutes = 60\n'
        '[network]\nfeeder = "case.m"\n[series.load]\nkind = "constant"\nvalue = 1\n'
    )
    row = cosim.run(tmp_path / "s.toml", workers=1).table.iloc[0]
    assert row.max_loading_percent == pytest.approx(dict(power_flow(case).loading_percent)["1-2"], rel=1e-4)
    assert row.overload_hours == 24


@pytest.mark.slow
def test_a_huge_rating_is_a_rating_and_an_infinite_one_is_none(path):
    branches = [branch(1, 2, rate=2e5), branch(2, 3, rate=1e5), branch(2, 3, rate=np.inf)]
    case = chain(branch=branches)
    expected = dict(power_flow(case).loading_percent[:2])
    found = base_flow(feeder_of(case, path)).loading_percent[0]
    np.testing.assert_allclose(found, [expected["2-3"], expected["1-2"]], rtol=1e-4)


@pytest.mark.slow
def test_parallel_branches_are_numbered(path):
    net = feeder_of(chain(branch=[branch(1, 2), branch(2, 3, r=0, x=0, on=0), branch(3, 2)]), path).net
    assert [*net.trafo.name, *net.line.name] == ["1-2", "2-3 (1)", "3-2 (2)"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gens", "held", "notice"),
    [
        ([gen(1), gen(3, vg=1.03, on=0), gen(3, vg=0.98)], {3: 0.98}, None),
        ([gen(1, vg=0.9, on=0), gen(1, vg=1.02)], {1: 1.02}, None),
        ([gen(1), gen(3, pg=0.2, vg=1.03), gen(3, pg=0.3, vg=0.99), gen(3, on=0)], {3: 0.99}, "differ in VG"),
        ([gen(1, on=0), gen(2, pg=1, qg=0.2), gen(3, vg=1.02)], {3: 1.02}, "The first PV bus, 3, is the reference"),
    ],
)
def test_which_generator_holds_the_voltage(gens, held, notice, path):
    case = chain(gen=gens)
    feeder = feeder_of(case, path)
    assert_as_in_matpower(case, feeder)
    for number, vm_pu in held.items():
        assert base_flow(feeder).vm_pu[0, number - 1] == pytest.approx(vm_pu)
    assert notice is None or notice in " ".join(feeder._notices)


@pytest.mark.slow
def test_an_isolated_bus_takes_all_that_touches_it_away(path):
    case = chain()
    without = base_flow(feeder_of(case, path))
    case["bus"].append(bus(9, 4, pd=2, bs=1))
    case["gen"].append(gen(9, pg=1))
    case["branch"].append(branch(2, 9, b=0.5, rate=1))
    feeder = feeder_of(case, path)
    flow = base_flow(feeder)
    np.testing.assert_allclose(flow.vm_pu[0], [*without.vm_pu[0], np.nan])
    np.testing.assert_allclose(flow.loading_percent, without.loading_percent)
    assert flow.unserved_kw[0] == 0
    assert "type 4 are left out" in " ".join(feeder._notices)


@pytest.mark.slow
def test_a_case_that_solves_only_from_its_own_voltages(path):
    """A DC power flow cannot cross the branch without reactance, and a flat start is 150 degrees out."""
    case = {
        "bus": [bus(1, 3), bus(2, 1, pd=1, va=-150), bus(3, 1, pd=1, va=-150)],
        "gen": [gen(1)],
        "branch": [branch(1, 2, shift=150), branch(2, 3, x=0)],
    }
    assert_as_in_matpower(case, feeder_of(case, path))


@pytest.mark.slow
def test_the_network_keeps_its_meaning_in_pandapowers_json(path):
    case = chain(branch=[branch(2, 1, b=0.2, tap=0.96, rate=2), branch(2, 3, x=0)])
    pp.to_json(feeder_of(case, path).net, path.with_suffix(".json"))
    assert_as_in_matpower(case, cosim.load_feeder(path.with_suffix(".json")))


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels", ["mpc.genfuel = {'ng'; 'Solar'; % it's new\n 'wind'; 'coal'};", 'mpc.gentype = {"GT", "PV", "W3", "ST"};']
)
@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_solar_and_wind_generators_are_typed(labels, suffix, path):
    case = chain(gen=[gen(1), gen(3), gen(2), gen(2)])
    path.write_text(f"{text_of(case)}{labels}\nmpc.bus_name = {{'O''Hare; 5%'; 'b'; 'c'}};\n")
    savemat(path.with_suffix(".mat"), {"mpc": read_fields(path)})
    feeder = cosim.load_feeder(path.with_suffix(suffix))
    assert [*feeder.net.gen.type, *feeder.net.sgen.type] == ["PV", "wind", ""]
    assert feeder.bus_names == ("1", "2", "3")


@pytest.mark.parametrize(
    ("statement", "error"),
    [
        ("mpc.branch(2, T_BUS) = 7", "row 2 of mpc.branch names bus 7, which is not"),
        ("mpc.gen(2, GEN_BUS) = 2.5", r"row 2 of mpc.gen names bus 2\.5"),
        ("mpc.bus(3, BUS_I) = 2", "row 3 of mpc.bus repeats the number 2"),
        ("mpc.bus(3, BUS_I) = 3.5", r"row 3 of mpc.bus has the number 3\.5"),
        ("mpc.bus(2, BUS_TYPE) = 5", "row 2 of mpc.bus gives bus 2 the type 5"),
        ("mpc.bus(2, PD) = Inf", "row 2 of mpc.bus has inf as its PD"),
        ("mpc.branch(2, 3:4) = 0", "row 2 of mpc.branch joins buses 2 and 3 with no impedance"),
        ("mpc.branch(1, TAP) = -1", "row 1 of mpc.branch has the ratio -1"),
        ("mpc.gen(2, VG) = 0", "row 2 of mpc.gen holds its bus at 0"),
        ("mpc.gen(:, GEN_STATUS) = 0", "no generator is on"),
        ("mpc.bus(:, 2) = 3; mpc.bus(2, 2) = 4; mpc.bus(3, VA) = 1", "every bus is a reference"),
        ("mpc.gen = []", "no generator is on"),
        ("mpc.gen = [1 0 0]", "mpc.gen has 3 columns"),
        ("mpc.gen = [1 0 0; 2 0; 3 0 0]", "row 2 of mpc.gen has 2 values"),
        ("mpc.gen = [1 0 0; 2 O 0]", "row 2 of mpc.gen holds 'O'"),
        ("mpc.gen = {'one'}", "mpc.gen holds something other than numbers"),
        ("mpc.baseMVA = 0", "baseMVA must be one positive number"),
        ("mpc.version = '1'", "version 2"),
        ("mpc.dcline = [1 2 0 5 5; 2 3 1 5 5]", "row 2 of mpc.dcline"),
    ],
)
def test_an_error_names_the_row(statement, error, path):
    with pytest.raises(cosim.NetworkError, match=rf"case\.m.*{error}"):
        feeder_of(chain(), path, statement)


def test_case69_is_converted_by_its_closing_statements(tmp_path, cli):
    path = tmp_path / "case69.m"
    path.write_text(ieee69_as_matpower())
    found = json.loads(cli("inspect", path, "--json")[1])
    assert (found["buses"], found["lines"], found["load_kw"], found["v_min_bus"]) == (69, 68, 3802.1, "65")
    savemat(tmp_path / "case.mat", {"mpc": read_fields(path)})
    for losses_kw in (found["losses_kw"], base_flow(cosim.load_feeder(tmp_path / "case.mat")).losses_kw[0]):
        assert losses_kw == pytest.approx(224.992, abs=1e-3)


@pytest.mark.slow
def test_matpowers_own_case69(data):
    feeder = cosim.load_feeder(data / "exports/matpower_case69.m")
    assert feeder.net.load.p_mw.sum() == pytest.approx(3.8021)
    assert base_flow(feeder).losses_kw[0] == pytest.approx(224.992, abs=1e-3)


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch ran');",
        "mpc = scale_load(2, mpc);",
        "for i = 1:3",
        "x = __import__('os');",
        "mpc.bus(3, :) = [];",
        "x = 9^9^9^9;",
    ],
)
def test_a_matpower_statement_that_is_not_understood_is_refused(statement, tmp_path):
    text = ieee69_as_matpower()
    (tmp_path / "case.m").write_text(f"{text}{statement}\n")
    with pytest.raises(cosim.NetworkError, match=f"line {text.count(chr(10)) + 1}: the statement"):
        cosim.load_feeder(tmp_path / "case.m")


@pytest.mark.slow
@pytest.mark.parametrize("kv", [0.4, 11, 33])
@pytest.mark.parametrize(("ratio", "shift", "charging"), [(0, 0, 0.2), (0.95, 0, 0), (0.95, 5, 0.2), (1.05, -5, 0)])
def test_matpower_transformers_follow_its_branch_model(kv, ratio, shift, charging, tmp_path):
    (tmp_path / "c.m").write_text(
        f"mpc.baseMVA = 10;\nmpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 2 0.6 0 0 1 1 0 {kv} 1 1.1 0.9];\n"
        f"mpc.gen = [1 0 0 9 -9 1 10 1 9 0];\nmpc.branch = [1 2 0.1 0.1 {charging} 0 0 0 {ratio} {shift} 1\n"
        "1 2 0.3 0.2 0 0 0 0 0 0 1\n1 2 0.1 0.1 0 0 0 0 0.9 0 0];\n"
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 2;\nreturn;\nmpc.baseMVA = 1;\n"
    )
    tapped, plain, voltage = 1 / (0.1 + 0.1j), 1 / (0.3 + 0.2j), 1
    for _ in range(50):
        driven = tapped / ((ratio or 1) * np.exp(1j * np.radians(shift))) + plain
        voltage = (driven - np.conj((0.1 + 0.03j) / voltage)) / (tapped + plain + 0.5j * charging)
    assert base_flow(cosim.load_feeder(tmp_path / "c.m")).vm_pu[0, 1] == pytest.approx(abs(voltage), abs=1e-6)


@pytest.mark.slow
def test_polynomial_costs_stay_with_their_generators(path):
    case = chain(gen=[gen(3, pg=0.4), gen(1), gen(2, pg=0.1), gen(2, pg=0.1), gen(2, pg=0.1)])
    quadratic_linear_constant = "2 0 0 3 0.5 20 7 0; 2 0 0 2 30 4 0 0; 2 0 0 1 9 0 0 0"
    piecewise_cubic = "1 0 0 2 0 0 1 50; 2 0 0 4 1 2 3 4"
    net = feeder_of(case, path, f"\nmpc.gencost = [{quadratic_linear_constant}; {piecewise_cubic}];\n").net
    found = {
        net[cost.et].name[cost.element]: (cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, cost.cp0_eur)
        for cost in net.poly_cost.itertuples()
    }
    assert found == {"gen 1": (0.5, 20, 7), "gen 2": (0, 30, 4), "gen 3": (0, 0, 9)}
