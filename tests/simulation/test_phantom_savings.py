"""At constant prices a battery has nothing to earn, so the cost must show no saving."""

import numpy as np
import pytest
from helpers import NO_WEAR, battery, constant, fixed, quiet, run_one, steady_wind, visit
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import cosim


class Steady(cosim.Agent):
    def __init__(self, kw):
        self.kw = kw

    def run(self):
        self.power_kw = self.kw
        yield self.env.timeout(1e6)


STORE = {"capacity_kwh": 100, "max_output_kw": 50, "wear": NO_WEAR}
SITES = {
    "loads": {"loads": [{"peak_kw": 30}]},
    "vehicles": {"vehicles": [{"capacity_kwh": 5000, "charger_kw": 30, "visits": [visit(0, 100, 0.1, 0.9)]}]},
    "a drawing agent": {"agents": [{"kind": Steady, "options": {"kw": 30}}]},
    "loads beside weak wind": {"loads": [{"peak_kw": 30}], "turbines": [steady_wind(25)]},
    "pv": {"pv": [{"peak_kw": 30}], "loads": [{"peak_kw": 25}]},
    "turbines": {"turbines": [{"rates_kw": [8, 40], "transitions": [[0, 1], [1, 0]], "holding_hours": 1}]},
    "thermal": {"thermal": [{"capacity_kw": 40, "min_kw": 5, "output_kw": 30}], "loads": [{"peak_kw": 5}]},
    "community storage": {"ces": [STORE], "turbines": [steady_wind(30, ces="ces")], "loads": [{"peak_kw": 5}]},
    "a store that drains": {
        "ces": [STORE | {"capacity_kwh": 5000, "output_kw": 30}],
        "turbines": [steady_wind(1, ces="ces")],
        "loads": [{"peak_kw": 5}],
    },
    "a store that starves": {
        "ces": [STORE | {"output_kw": 30, "initial_soc": 0}],
        "turbines": [steady_wind(1, ces="ces")],
        "loads": [{"peak_kw": 5}],
    },
    "a feeding agent": {"agents": [{"kind": Steady, "options": {"kw": -30}}], "loads": [{"peak_kw": 5}]},
}
MARKETS = [{"import_fee_per_kwh": 0.2}, {"sell_share": 0.3}]
EFFICIENCIES = [1, 0.9, [[1, 0.7], [4, 0.98], [10, 0.85]]]


@pytest.mark.slow
@pytest.mark.parametrize("site", SITES)
@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.sampled_from(MARKETS), st.sampled_from(EFFICIENCIES), st.sampled_from([0, 0.5]), st.integers(0, 10**6))
def test_no_battery_policy_beats_rest(site, market, efficiency, warmup_days, seed):
    store = battery(charge_efficiency=efficiency, discharge_efficiency=efficiency)
    scenario = quiet(batteries=[store], market=market, warmup_days=warmup_days, step_minutes=60, **SITES[site])
    powers_kw = np.random.default_rng(seed).uniform(-10, 10, 36)
    policies = {
        "rest": "uncontrolled",
        "fill": fixed(batteries_kw=4),
        "drain": fixed(batteries_kw=-4),
        "random": lambda view: cosim.SetPoints(batteries_kw=powers_kw[view.step]),
        "fill in the warm-up": lambda view: cosim.SetPoints(batteries_kw=4 if view.time_h < 12 else -4),
    }
    cost = cosim.run(scenario, policies, workers=1).table.set_index("policy").cost
    assert cost.min() >= cost["rest"] - 1e-9


def test_filling_a_battery_on_a_site_that_can_only_sell_loses_the_round_trip():
    store = battery(charge_efficiency=0.9, discharge_efficiency=0.8)
    scenario = quiet(batteries=[store], turbines=[steady_wind(50)], market={"import_fee_per_kwh": 0.2})
    loss = run_one(scenario, fixed(batteries_kw=10)).cost - run_one(scenario).cost
    assert loss == approx(0.1 * (50 / 0.9 - 50 * 0.8))


def test_a_collapse_stays_in_the_peak_and_its_charge():
    scenario = quiet(
        network={"feeder": "ieee69"},
        series={"load": constant(0.5)},
        market={"peak_charge_per_kw": 2},
        batteries=[battery(bus=65, capacity_kwh=50_000, power_kw=9000)],
        step_minutes=60,
    )
    row = run_one(scenario, lambda view: cosim.SetPoints(batteries_kw=9000 * (view.step == 3)))
    assert row.diverged_steps == 1
    assert row.peak_import_kw == approx(9000 + 3802.1 / 2, abs=1)
    assert row.peak_cost == approx(2 * row.peak_import_kw)


@pytest.mark.parametrize("agent_kw", [30, -30])
def test_rewards_sum_to_minus_the_cost_with_a_fee_and_an_agent(agent_kw):
    pytest.importorskip("gymnasium")
    scenario = quiet(
        batteries=[battery(charge_efficiency=0.9)],
        loads=[{"peak_kw": 5}],
        agents=[{"kind": Steady, "options": {"kw": agent_kw}}],
        market={"import_fee_per_kwh": 0.2, "peak_charge_per_kw": 1},
        warmup_days=0.25,
        step_minutes=60,
    )
    env = cosim.make_env(scenario)
    env.reset(options={"replication": 0})
    total = 0.0
    ended = False
    while not ended:
        _, reward, ended, _, info = env.step(cosim.SetPoints(batteries_kw=2))
        total += reward
    assert info["metrics"]["stored_energy_cost"] < -1
    assert -total == approx(info["metrics"]["cost"])
