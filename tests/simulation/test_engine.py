import contextlib
import subprocess
import sys

import numpy as np
import pandapower.networks as examples
import pandas as pd
import pytest
from helpers import battery, constant, fixed, quiet, run_one, views_of
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import cosim
from cosim.policies.built_in import BUILT_IN


class Erratic(cosim.Policy):
    """Asks for anything, at every event."""

    wake_on = ("arrival", "departure", "full", "empty", "outage", "restoration")

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def decide(self, view):
        def anything(devices, size):
            return self.rng.uniform(-size, size, len(devices))

        for stores in (view.batteries, view.vehicles, view.ces):
            assert ((stores.soc >= 0) & (stores.soc <= 1)).all()
        return cosim.SetPoints(
            vehicles_kw=anything(view.vehicles, 20),
            batteries_kw=anything(view.batteries, 300),
            ces_output_kw=anything(view.ces, 900),
            ces_reserve_kwh=anything(view.ces, 500),
            wind_limit_kw=anything(view.wind, 600),
        )


KINDS = ("vehicles", "batteries", "ces", "wind", "pv")
TRACES = ["import_kw", "losses_kw", "load_kw", "price", "sell_price", *(f"{kind}_kw" for kind in KINDS)]


@pytest.mark.slow
@given(
    seed=st.integers(0, 10**6),
    feeder=st.sampled_from(["single-bus", "ieee69"]),
    step_minutes=st.sampled_from([10, 15, 60]),
    reservation=st.sampled_from(["hard", "soft"]),
    outages=st.sampled_from([0, 900]),
    sell_share=st.sampled_from([1, 0.4]),
    policy=st.sampled_from([None, None, "price-threshold", "peak-shaving", "volt-watt"]),
)
def test_energy_and_money_balance(seed, feeder, step_minutes, reservation, outages, sell_share, policy):
    scenario = {
        "days": 1,
        "step_minutes": step_minutes,
        "network": {"feeder": feeder, "load_scale": 0.5},
        "market": {"sell_share": sell_share},
        "series": {"price": {"noise_per_kwh": 0.1}},
        "vehicles": [{"count": 5, "v2g_kw": 5, "efficiency": 0.9, "departure_error_hours": 1}],
        "batteries": [battery(count=2, power_kw=200, initial_soc=0.5)],
        "ces": [{"capacity_kwh": 400, "max_output_kw": 600, "reservation": reservation, "efficiency": 0.8}],
        "turbines": [{"name": "a", "model": "changling-gw2", "ces": "ces"}, {"name": "b", "model": "changling-gw3"}],
        "pv": [{"peak_kw": 100}],
        "loads": [{"peak_kw": 300, "power_factor": 0.9}],
        "outages": {"per_year": outages},
        "output": {"traces": [*TRACES, "battery_soc", "ces_soc"]},
    }
    results = cosim.run(scenario, {"p": policy or Erratic(seed)}, replications=1, seed=seed, workers=1)
    row, trace, hours = results.table.iloc[0], results.trace("p"), step_minutes / 60
    devices_kw = sum(trace[f"{kind}_kw"] for kind in KINDS)
    assert trace.import_kw.to_numpy() == approx((trace.load_kw + trace.losses_kw + devices_kw).to_numpy(), abs=1e-3)
    assert trace.batteries_kw.sum() * hours == approx(200 * (trace.battery_soc.iloc[-1] - 0.5), abs=1e-6)
    if not outages:
        fed_kwh = -(trace.ces_kw / 0.8 + trace.wind_kw + trace.pv_kw).sum() * hours
        stored_kwh = 400 * (trace.ces_soc.iloc[-1] - 0.5)
        assert row.renewable_kwh == approx(fed_kwh + stored_kwh + row.spilled_kwh + row.curtailed_kwh)
    price = trace.price.where(trace.import_kw > 0, trace.sell_price)
    assert row.energy_cost == approx(price @ trace.import_kw * hours)
    assert row.cost == approx(row.energy_cost + row.wear_cost + row.stored_energy_cost)
    assert row.loads_bill == approx(trace.price @ trace.load_kw * hours, abs=1e-2)
    if sell_share == 1:  # netting then earns nothing, which leaves the aggregator with the losses
        assert row.aggregator_profit == approx(-(trace.price @ trace.losses_kw) * hours, abs=1e-6)
    assert np.isfinite(row.iloc[2:].to_numpy(float)).all()


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    policies = ["uncontrolled", "volt-watt", fixed(batteries_kw=5)]
    one, three = (cosim.run("ieee69", policies, replications=3, days=1, workers=count) for count in (1, 3))
    pd.testing.assert_frame_equal(one.table, three.table, check_exact=True)
    assert one.provenance == three.provenance


@pytest.mark.slow
def test_every_policy_meets_the_same_world_and_a_new_agent_disturbs_no_other():
    table = cosim.run("ieee69", ["uncontrolled", "least-laxity"], replications=2, days=1, workers=1).table
    assert (table.groupby("replication")[["ev_demand_kwh", "renewable_kwh"]].std() < 1e-6).all(axis=None)
    assert table.ev_demand_kwh[0] != table.ev_demand_kwh[1]
    alone = views_of(quiet(vehicles=[{"name": "a"}]), clairvoyant=True)[0].future.visits
    joined = views_of(quiet(vehicles=[{"name": "b"}, {"name": "a", "count": 2}]), clairvoyant=True)[0].future.visits
    assert np.array_equal(alone[0], joined[1])


def test_a_policy_cannot_read_the_future():
    def seen_by_noon(afternoon_price):
        tariff = {"kind": "tariff", "price_per_kwh": 0.1, "known_ahead": False}
        tariff["periods"] = [{"hours": [12, 24], "price_per_kwh": afternoon_price, "months": [1]}]
        seen = []

        def spy(view):
            if view.time_h < 12:
                seen.append(np.concatenate([view.forecast("price", 24), view.past("price", 48)[-1:]]))

        run_one(quiet(series={"price": tariff}), spy)
        return seen

    np.testing.assert_array_equal(seen_by_noon(0.2), seen_by_noon(9))
    with pytest.raises(cosim.PolicyError, match="clairvoyant"):
        run_one(quiet(), lambda view: view.future)


@pytest.mark.slow
def test_a_policy_cannot_change_the_world():
    def vandal(view):
        with pytest.raises(ValueError, match="read-only"):
            view.batteries.energy_kwh[0] = 1e6
        view.past("price", 24)[:] = -1
        for array in (view.future.series["price"], view._known.demand.network_kw, view._known.series):
            with contextlib.suppress(ValueError):
                array[...] = 0
        view.future.visits[0]["target_soc"] = 0
        with contextlib.suppress(ValueError):
            view.batteries._seen.block.setflags(write=True)
            view.batteries.energy_kwh[0] = 1e6

    vandal.clairvoyant = True
    results = cosim.run("ieee69", [vandal, "uncontrolled"], replications=1, days=1, workers=1)
    assert results.table.iloc[0, 1:].equals(results.table.iloc[1, 1:])
    assert "vandal is clairvoyant" in repr(results)


@pytest.mark.slow
def test_a_cut_off_bus_is_unserved_and_no_metric_is_nan():
    net = examples.case33bw()
    net.line.loc[16, "in_service"] = False  # to bus 17, which has 90 kW
    results = cosim.run(quiet(batteries=[battery(bus=17)]), [fixed(batteries_kw=5)], network=net, workers=1)
    row = results.table.iloc[0]
    assert row.energy_not_served_kwh == approx(90 * 24)
    assert row.import_kwh == approx((3715 - 90) * 24 + row.losses_kwh)
    assert row.notna().all()
    assert any("No source reaches bus 17" in notice for notice in results.provenance["notices"])


@pytest.mark.slow
def test_diverged_steps_are_counted_and_not_averaged_in():
    scenario = quiet(network={"feeder": "ieee69"}, batteries=[battery(bus=65, capacity_kwh=1e6, power_kw=5e4)])
    row = run_one(scenario, lambda view: cosim.SetPoints(batteries_kw=5e4 * (view.step < 4)))
    assert row.diverged_steps == 4
    assert (row.losses_kwh, row.v_min_pu) == approx((224.992 * 23, 0.909188), rel=1e-5)


def test_the_warm_up_is_left_out_but_its_state_carries_over():
    scenario = quiet(batteries=[battery(initial_soc=0)], loads=[{"peak_kw": 1}], warmup_days=0.25)
    assert run_one(scenario, fixed(batteries_kw=10)).import_kwh == approx(24 + 40)


def test_negative_and_unequal_prices():
    series = {"price": constant(-0.05), "sell_price": constant(-0.2)}
    assert run_one(quiet(series=series, loads=[{"peak_kw": 10}])).cost == approx(-12)
    assert run_one(quiet(series=series, pv=[{"peak_kw": 10}])).cost == approx(48)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: cosim.SetPoints(batteries_kw=np.nan), "NaN"),
        (lambda: cosim.SetPoints(batteries_kw=[1, 2]), "one for each"),
        (lambda: 5, "Return cosim.SetPoints"),
    ],
)
def test_a_failing_policy_is_reported_with_its_name_replication_and_time(answer, words):
    with pytest.raises(cosim.PolicyError, match=rf"'mine' failed in replication 0 at hour 2\.50.*{words}"):
        cosim.run(quiet(batteries=[battery()]), {"mine": lambda v: answer() if v.step == 10 else None}, workers=1)


class Kettle(cosim.Agent):
    def __init__(self, kw):
        self.kw = kw

    def run(self):
        yield self.env.timeout(0.1)
        self.power_kw = self.kw

    def command(self, set_point):
        self.power_kw = set_point


def test_a_users_agent_is_metered_seen_and_commanded():
    scenario = quiet(agents=[{"name": "kettle", "kind": Kettle, "options": {"kw": 2}}])
    assert run_one(scenario).import_kwh == approx(2 * 23.9)

    def switch_off(view):
        return cosim.SetPoints(agents={"kettle": 0}) if view.agents["kettle"] else None

    assert run_one(scenario, switch_off).import_kwh == approx(2 * 0.15)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["ieee69", "ieee123", "ieee123-56", "ieee30", "microgrid", quiet()], ids=str)
def test_every_policy_runs_on_every_scenario(scenario):
    results = cosim.run(scenario, list(BUILT_IN), replications=1, days=0.5, workers=1, overrides={"warmup_days": 0})
    assert results.table.notna().all(axis=None)
    assert results.table.diverged_steps.sum() == 0
    assert results.provenance["referee"]["max_difference_pu"] < 1e-6


@pytest.mark.slow
def test_a_worker_needs_neither_pandapower_nor_an_optimiser():
    code = "import sys, cosim.runs.monte_carlo; assert not {'pandapower', 'pyomo', 'matplotlib'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_a_plain_run_leaves_nothing_in_pandapowers_log(caplog):
    for feeder in ("single-bus", "ieee69"):
        scenario = quiet(network={"feeder": feeder}, batteries=[battery()], series={"load": {"kind": "load"}})
        results = cosim.run(scenario, ["uncontrolled", "timetable"], workers=1)
        assert results.provenance["referee"]["snapshots"] > 1
    assert not caplog.records
