"""The study on a star of three lines, each of which carries a known number of devices."""

import json
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import constant, visit
from presentation import assert_presentable
from scipy.stats import multinomial

import cosim
from cosim.methods.hosting.growth import Growth, Table
from cosim.methods.hosting.trials import Case, outcome_of
from cosim.methods.job import Job
from cosim.methods.plans import plan_for
from cosim.networks.empty_network import empty_network
from cosim.scenario.loading import load_scenario
from cosim.scenario.toml_text import toml_text
from cosim.simulation.feeder_building import feeder_key

LOAD_KW = np.array([0.5, 0.3, 0.2])
CARRIES = np.array([12, 4, 12])
"""Devices of 10 kW. The middle line is the weak one."""
DEVICES = {
    "pv": {"peak_kw": 10},
    "vehicles": {"charger_kw": 10, "efficiency": 1, "capacity_kwh": 100, "visits": [visit(0, 2, 0, 0.1)]},
    "heat_pumps": {"rated_kw": 10, "cop": 1, "heat_loss_kw_per_k": 0.5, "heat_capacity_kwh_per_k": 1},
}


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    net = empty_network()
    source = pp.create_bus(net, 1.0, name="source")
    pp.create_ext_grid(net, source)
    for name, load_kw, carries in zip(["north", "middle", "south"], LOAD_KW, CARRIES, strict=True):
        bus = pp.create_bus(net, 1.0, name=name)
        rating_ka = (10 * carries + 5) / 1000 / 3**0.5
        pp.create_line_from_parameters(net, source, bus, 1, 0.01, 0.001, 0, rating_ka, name=f"to {name}")
        pp.create_load(net, bus, load_kw / 1000)
    path = tmp_path_factory.mktemp("star") / "star.json"
    pp.to_json(net, str(path))
    return str(path)


@pytest.fixture(scope="module", autouse=True)
def feeders_are_built_once():
    """Reading the star takes longer than most of these studies."""
    built = {}
    build = Job.feeder

    def feeder(job):
        key = feeder_key(job.scenario.network)
        if key not in built:
            built[key] = build(job)
        return built[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "feeder", feeder)
        yield


def scenario_on(star, kind, table=None, study=None, **keys):
    series = {"load": constant(1), "pv": constant(1), "price": constant(0.1)}
    if kind == "heat_pumps":
        series["outside_c"] = constant(1)
    return {
        "days": 2 / 24,
        "step_minutes": 60,
        "policies": ["uncontrolled"],
        "network": {"feeder": star},
        "series": series,
        kind: [DEVICES[kind] | {"count": 8} | (table or {})],
        "study": {"kind": "hosting", "period": "replication", "risk": 0.2, "replications": 20} | (study or {}),
    } | keys


def growth_of(document, most_per_bus=None, devices=None):
    scenario = load_scenario(document, {})[0]
    job = Job(scenario, 1, False)
    feeder = job.feeder()
    return Growth.of(plan_for(job, feeder), Table.chosen(scenario, devices), feeder.net.bus.index, most_per_bus)


def capacity_of(findings, policy="uncontrolled"):
    return findings.tables["capacity"].set_index("policy").loc[policy]


def exact_risk(size):
    safe = [counts for counts in product(*(range(most + 1) for most in CARRIES)) if sum(counts) == size]
    return 1 - multinomial.pmf(safe, size, LOAD_KW).sum()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("kind", "count"), [("pv", 100), ("vehicles", 10), ("heat_pumps", 10)])
def test_it_matches_counting_the_devices_on_each_line(star, kind, count):
    document = scenario_on(star, kind, study={"replications": count, "most": 30})
    findings = cosim.study(document, workers=1)
    assert_presentable(findings)
    row = capacity_of(findings)
    growth = growth_of(document)

    def breaks(size, replication):
        return (np.bincount(growth.buses(size, replication), minlength=4)[1:] > CARRIES).any()

    grid = np.array([[breaks(size, replication) for replication in range(count)] for size in range(31)])
    assert row.capacity == np.argmax(grid.mean(axis=1) > 0.2) - 1
    assert np.nan_to_num(row.low) <= max(size for size in range(1, 20) if exact_risk(size) <= 0.2) <= row.high
    assert row.capacity_kw == 10 * row.capacity
    assert row.limited_by == "overload"
    assert "to middle" in row["where"]
    for point in findings.tables["risk"].itertuples():
        assert point.risk == grid[point.size, : point.replications].mean()
    if count == 100:
        assert row.runs <= grid.size / 5


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "limit"), [("pv", "high voltage"), ("vehicles", "low voltage")])
def test_a_voltage_limit_binds_where_pandapower_says(star, kind, limit):
    network = {"feeder": star, "v_min_pu": 0.99955, "v_max_pu": 1.00045}
    document = scenario_on(star, kind, {"bus": "south"}, {"replications": 2}, network=network)
    row = capacity_of(cosim.study(document, workers=1))
    assert (row.limited_by, row["where"]) == (limit, "south")
    net = pp.from_json(star)
    added = pp.create_load(net, 3, 0)
    for size in (row.capacity, row.capacity + 1):
        net.load.loc[added, "p_mw"] = size * (-0.01 if kind == "pv" else 0.01)
        pp.runpp(net, numba=False)
        assert (abs(net.res_bus.vm_pu[3] - 1) < 0.00045) == (size == row.capacity)


@pytest.mark.slow
def test_a_yearly_risk_is_shared_out_among_the_replications(star):
    yearly = 1 - 0.8 ** (365 / 10)
    keys = {"days": 10, "step_minutes": 60}
    study = {"replications": 5, "step": 4, "most": 16}
    by_year = cosim.study(scenario_on(star, "pv", study=study | {"period": "year", "risk": yearly}, **keys), workers=1)
    curve = by_year.tables["risk"]
    share = curve.broken / curve.replications
    assert curve.risk.to_numpy() == pytest.approx(1 - (1 - share) ** 36.5)
    assert capacity_of(by_year).capacity == curve["size"][share <= 0.2].max()
    assert share.between(0.21, yearly).any()
    assert "Set days = 365" in " ".join(by_year.notices)
    assert "cannot assure" in " ".join(by_year.notices)


@pytest.mark.slow
def test_replications_are_raised_to_assure_the_risk(star):
    document = scenario_on(star, "pv", {"bus": "middle"}, {"replications": None}, replications=3)
    findings = cosim.study(document, workers=1)
    assert findings.tables["risk"].replications.max() == 17  # 0.8 ** 17 is just under 0.025
    assert capacity_of(findings)[["low", "capacity", "high"]].tolist() == [4, 4, 4]


def share_of_four(view):
    cars = view.vehicles
    return cosim.SetPoints(vehicles_kw=np.minimum(cars.max_charge_kw, 42 / max(len(cars.bus), 1)))


def cap_at_four(view):
    return cosim.SetPoints(pv_limit_kw=np.full(len(view.pv.bus), 42 / max(len(view.pv.bus), 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "policy", "keys", "capacity", "limit"),
    [
        ("vehicles", share_of_four, {}, 8, "unmet charging"),  # 84 kWh in two hours, and each needs 10
        ("vehicles", share_of_four, {"requirements": {"at_most": {"import_kwh": 65}}}, 6, "import"),
        ("pv", cap_at_four, {"study": {"curtailed_share": 0.5}}, 8, "curtailment"),
    ],
)
def test_a_policy_hosts_only_what_it_serves(star, kind, policy, keys, capacity, limit):
    document = scenario_on(star, kind, {"bus": "middle"}, **keys)
    document["study"] |= {"replications": 6, "risk": 0.5}
    document["policies"] = ["uncontrolled", "own"]
    document["policy"] = {"own": {"use": f"{__file__}:{policy.__name__}"}}
    findings = cosim.study(document, workers=1)
    row = capacity_of(findings, "own")
    assert [row.low, row.capacity, row.high] == [capacity] * 3
    assert limit in row.limited_by
    assert capacity_of(findings).capacity == 4
    assert findings.verdict[-1].startswith("own hosts the most")


@pytest.mark.slow
def test_uncontrolled_is_the_yardstick_even_where_it_is_not_listed(star):
    table = {"bus": "north", "initial_c": 15, "rated_kw": 20, "heat_loss_kw_per_k": 0.1, "heat_capacity_kwh_per_k": 4}
    requirements = {"no_worse_on": ["heat_pumps_bill"]}
    document = scenario_on(star, "heat_pumps", table, {"replications": 6, "risk": 0.5}, requirements=requirements)
    document["policies"] = ["own"]
    document["policy"] = {"own": {"use": f"{__file__}:heat_flat_out"}}
    row = capacity_of(cosim.study(document, workers=1), "own")
    assert row.capacity == 0
    assert "bill" in row.limited_by


def heat_flat_out(view):
    return cosim.SetPoints(heat_pumps_kw=view.heat_pumps.max_power_kw)


def fails_with_many(view):
    assert len(view.pv.bus) < 3, "too many"


@pytest.mark.slow
def test_a_policy_that_fails_does_not_host(star):
    keys = {"policies": [f"{__file__}:fails_with_many"], "study": {"replications": 2}}
    findings = cosim.study(scenario_on(star, "pv", {"count": 1}, **keys), workers=1)
    assert findings.tables["capacity"].loc[0, ["capacity", "limited_by"]].tolist() == [2, "failed replications"]
    assert "too many" in " ".join(findings.notices)
    with pytest.raises(cosim.PolicyError, match=r"With 8 pv: .*too many"):
        cosim.study(scenario_on(star, "pv", **keys), workers=1)


@pytest.mark.slow
def test_both_ends_of_the_sizes_are_told_as_such(star):
    study = {"replications": 6, "risk": 0.5}
    roomy = cosim.study(scenario_on(star, "pv", study=study | {"most_per_bus": 4}), workers=1)
    assert capacity_of(roomy)[["capacity", "high", "limited_by"]].tolist() == [12, np.inf, "the largest size"]
    overloaded = scenario_on(star, "vehicles", study=study, network={"feeder": star, "load_scale": 200})
    findings = cosim.study(overloaded, workers=1)
    assert pd.isna(capacity_of(findings).capacity)
    assert "hosts none. Even without these vehicles" in findings.verdict[1]


@pytest.mark.slow
@pytest.mark.parametrize("most_per_bus", [None, 500])
def test_places_are_nested_drawn_anew_and_follow_the_load(star, most_per_bus):
    growth = growth_of(scenario_on(star, "pv"), most_per_bus)
    assert growth.buses(40, 3)[:25] == growth.buses(25, 3)
    assert growth.buses(40, 3) != growth.buses(40, 4)
    drawn = np.concatenate([growth.buses(100, replication) for replication in range(100)])
    assert np.bincount(drawn)[1:] / len(drawn) == pytest.approx(LOAD_KW, abs=0.02)


@pytest.mark.slow
def test_only_the_chosen_table_grows(star):
    store = {"name": "store", "bus": "north", "capacity_kwh": 10, "max_output_kw": 1}
    tables = [{"name": "fed", "ces": "store", "count": 2}, {"name": "a"}, {"name": "b", "count": 3}, {"name": "c"}]
    document = scenario_on(star, "pv", ces=[store], pv=[DEVICES["pv"] | table for table in tables])
    document["series"] = document.get("series", {}) | {"pv": {"kind": "constant", "value": 3}}
    placed = growth_of(document, devices="pv.b").plan(2, 0).placement.pv
    assert len({device.spec.inverter_kw for device in placed}) == 1
    assert [device.name for device in placed] == ["a", "b 1", "b 2", "c"]
    with pytest.raises(cosim.InputError, match="Remove its ces"):
        growth_of(document, devices="pv.fed")


@pytest.mark.slow
def test_a_trial_equals_a_run_with_the_same_places_on_the_three_phase_feeder():
    cars = {"arrival_probability": [0.3] * 24, "charger_kw": 11}
    home = cars | {"name": "home", "count": 2, "phase": "spread"}
    others = [cars | {"name": "work", "count": 3}, cars | {"name": "depot", "bus": "65"}]
    document = {"days": 1, "step_minutes": 60, "network": {"feeder": "ieee123-3ph"}}
    growth = growth_of(document | {"vehicles": [others[0], home, others[1]]}, devices="vehicles.home")
    names = [growth.base.grid.bus_names[bus] for bus in growth.buses(9, 1)]
    assert all(name[-2:] in (".a", ".b", ".c") for name in names)
    placed = cars | {"name": "home", "bus": names}
    run = cosim.run(document | {"vehicles": [others[0], placed, others[1]]}, ["uncontrolled"], replay=1)
    metrics = outcome_of(growth, Case("uncontrolled", 9, 1)).metrics
    assert metrics == pytest.approx(run.table.iloc[0][list(metrics)].to_dict(), nan_ok=True)


@pytest.mark.slow
def test_the_command_saves_the_same_findings_with_two_workers(star, cli, tmp_path):
    document = scenario_on(star, "pv", study={"replications": 6, "risk": 0.5})
    (tmp_path / "mine.toml").write_text(toml_text("A study", document))
    code, out, err = cli("study", "mine.toml", "--workers", 2, "--json", "--out", "found")
    assert code == 0, err
    assert json.loads(out)["tables"] == cosim.study("mine.toml", workers=1)._as_json()["tables"]
    assert {"capacity.csv", "limits.csv", "risk.csv", "risk.png", "report.html"} <= {
        path.name for path in (tmp_path / "found").iterdir()
    }


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pv": []}, "needs a table"),
        ({"study.devices": "pvs"}, "Did you mean 'pv'"),
        ({"vehicles": [DEVICES["vehicles"]]}, 'Choose one of "vehicles", "pv"'),
        ({"study.risk": 5}, "study.risk"),
        ({"study.step": 50, "study.most": 20}, "step"),
        ({"study.step": 50, "study.most_per_bus": 1}, "room for only 3"),
        ({"study.period": "year", "study.replications": None}, "Raise days or the risk"),
        ({"requirements.at_most": {"ev_unmet_kwh": 1}}, "no 'ev_unmet_kwh'"),
    ],
)
def test_bad_input_names_its_cure(star, changes, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.study(scenario_on(star, "pv", study={"risk": 0.05}), overrides=changes, workers=1)
