from itertools import product

import numpy as np
import pytest
from helpers import NO_WEAR, battery, constant, hourly, quiet, run_one, small_study, steady_wind, visit
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.optimisation.program import Program, Solution
from cosim.optimisation.schedule import Problem, Schedule, Shape
from cosim.optimisation.stores import StoreLimits

OPTIMISERS = ["day-ahead", "mpc", "oracle"]
seeds = st.integers(0, 10**6)


def schedule_of(buy, sell, base_kw, energy_kwh, efficiency):
    """A battery of 4 kWh that moves 2 stored kWh an hour."""
    slots = len(buy)
    limits = StoreLimits.idle(1, slots)
    limits.charge_kw[:], limits.discharge_kw[:], limits.high_kwh[:] = 2 / efficiency, 2 * efficiency, 4
    limits.brought_kwh[0, 0] = energy_kwh
    schedule = Schedule(Shape((1.0,) * slots, ((efficiency, efficiency),)), 10, 0)
    schedule.pose(Problem(limits, base_kw, buy, sell, np.zeros(1), np.zeros((1, slots)), np.ones(slots)))
    return schedule


def every_course(base_kw, energy_kwh, efficiency):
    """The import of every schedule that moves whole stored kWh."""
    moves = np.array(list(product(range(-2, 3), repeat=len(base_kw))))
    stored = energy_kwh + moves.cumsum(axis=1)
    moves = moves[((stored >= 0) & (stored <= 4)).all(axis=1)]
    return base_kw + np.where(moves > 0, moves / efficiency, moves * efficiency)


def bill(import_kw, buy, sell):
    return np.maximum(import_kw, 0) @ buy + np.minimum(import_kw, 0) @ sell


@given(seeds, st.integers(0, 4), st.sampled_from([0.8, 1.0]))
def test_a_schedule_matches_brute_force_at_any_prices(seed, energy_kwh, efficiency):
    rng = np.random.default_rng(seed)
    buy, sell = rng.normal(0.2, 1, (2, 5))
    base_kw = rng.integers(-2, 3, 5) * float(efficiency == 1)  # so that whole kWh are optimal
    schedule = schedule_of(buy, sell, base_kw, energy_kwh, efficiency)
    planned = bill(base_kw + schedule.store_kw(schedule.solve())[0], buy, sell)
    assert planned == pytest.approx(bill(every_course(base_kw, energy_kwh, efficiency), buy, sell).min(), abs=1e-3)


@given(seeds)
def test_the_lowest_cap_is_where_a_greedy_battery_starts_to_fail(seed):
    base_kw = np.random.default_rng(seed).uniform(0, 6, 8)

    def holds(cap_kw, energy_kwh=2.0):
        for room_kw in cap_kw - base_kw:
            energy_kwh = min(energy_kwh + min(room_kw, 2), 4)
            if room_kw < -2 or energy_kwh < 0:
                return False
        return True

    cap_kw = schedule_of(np.ones(8), np.ones(8), base_kw, 2, 1).lowest_cap_kw()
    assert holds(cap_kw + 1e-6)
    assert not holds(cap_kw - 1e-4)


def test_a_full_battery_wastes_nothing_at_a_negative_price():
    prices = np.full(6, -0.05)
    schedule = schedule_of(prices, prices, np.zeros(6), 4, 0.8)
    stores = schedule.model.stores
    relaxed, solution = schedule.program.solve(), schedule.solve()
    assert np.minimum(relaxed[stores.charge_kw], relaxed[stores.discharge_kw]).max() > 1
    assert np.minimum(solution[stores.charge_kw], solution[stores.discharge_kw]).max() < 1e-6


@pytest.mark.slow
@given(seeds)
@settings(max_examples=8)
def test_the_oracle_matches_a_dynamic_programme(seed):
    prices = np.random.default_rng(seed).normal(0.1, 0.1, 24).round(3)
    value = -np.arange(5) * 0.9 * prices.mean()
    for price in prices[::-1]:
        step = {1: price / 0.8, 0: 0, -1: -price * 0.9}
        value = [min(step[move] + value[e + move] for move in step if 0 <= e + move <= 4) for e in range(5)]
    store = battery(capacity_kwh=4, power_kw=1.25, discharge_kw=0.9, charge_efficiency=0.8, discharge_efficiency=0.9)
    cost = run_one(quiet(series={"price": hourly(prices)}, batteries=[store], step_minutes=60), "oracle").cost
    assert cost == pytest.approx(value[2] + 2 * 0.9 * prices.mean(), abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("peak_charge", [0, 0.5])
def test_no_policy_beats_the_oracle_on_one_bus(peak_charge):
    rivals = ["uncontrolled", "self-consumption", "price-threshold", "peak-shaving", "volt-watt", "day-ahead", "mpc"]
    cars = {"count": 2, "v2g_kw": 5, "efficiency": 0.9, "wear": NO_WEAR, "arrival_probability": 0.1}
    changes = {"batteries.0.wear.exponent": 1, "vehicles": [cars], "market.peak_charge_per_kw": peak_charge}
    changes |= {"step_minutes": 60, "warmup_days": 0, "turbines": [], "vehicles.0.stay_hours": [[8, 12]]}
    results = cosim.run("microgrid", [*rivals, "oracle"], replications=3, days=3, overrides=changes, workers=1)
    cost = results.table.pivot(index="replication", columns="policy", values="cost")
    assert results.table.query("policy == 'oracle'").ev_unmet_policy_kwh.max() < 1e-6
    assert (cost[rivals].min(axis=1) > cost.oracle).all()
    share = (cost.uncontrolled - cost.mpc).mean() / (cost.uncontrolled - cost.oracle).mean()
    assert results._compare(None).as_json()["captured_share"]["mpc"]["mean"] == pytest.approx(share)


@pytest.mark.parametrize("policy", OPTIMISERS)
class TestEveryOptimiser:
    @pytest.mark.slow_after_first
    def test_it_charges_a_vehicle_in_the_cheapest_hours(self, policy):
        car = {"capacity_kwh": 50, "charger_kw": 10, "wear": NO_WEAR, "visits": [visit(2, 9, 0.2, 0.6)]}
        metrics = run_one(
            quiet(series={"price": hourly([1, 1, 9, 8, 3, 7, 2, 6, 5] + [1] * 15)}, vehicles=[car]), policy
        )
        assert (metrics.energy_cost, metrics.ev_unmet_kwh) == pytest.approx((50, 0), abs=1e-4)

    @pytest.mark.slow_after_first
    def test_a_target_out_of_reach_is_softened_and_reported(self, policy):
        car = {"name": "van", "capacity_kwh": 100, "charger_kw": 10, "visits": [visit(1, 3, 0.1, 0.9)]}
        results = cosim.run(quiet(vehicles=[car]), [policy], workers=1)
        metrics = results.table.iloc[0]
        assert (metrics.ev_unmet_kwh, metrics.softened_limits, metrics.failed_solves) == pytest.approx((60, 1, 0))
        assert "'van' cannot reach its target" in results.provenance["notices"][0]

    @pytest.mark.slow_after_first
    def test_a_failed_solve_is_counted_and_a_rule_stands_in(self, policy, monkeypatch):
        def fail(program, *_):
            return Solution("timed out", np.nan, np.nan, np.full(len(program.cost), np.nan), program)

        monkeypatch.setattr(Program, "solve", fail)
        rule = "volt-watt" if policy == "mpc" else "price-threshold"
        table = cosim.run("microgrid", [policy, rule], replications=1, days=2, workers=1).table
        assert table.failed_solves[0] >= 2
        assert table.cost[0] == pytest.approx(table.cost[1])

    @pytest.mark.slow_after_first
    def test_the_horizons_end_does_not_empty_the_battery(self, policy):
        store = battery(charge_efficiency=0.9, discharge_efficiency=0.9)
        assert run_one(quiet(batteries=[store], days=3, step_minutes=60), policy).battery_cycles == 0

    @pytest.mark.slow_after_first
    @pytest.mark.parametrize(("start", "hours"), [("2024-03-30", 71), ("2024-10-26", 73)])
    def test_days_of_23_and_25_hours_keep_to_local_time(self, policy, start, hours):
        prices = [0.2] * 5 + [0.1] + [0.2] * 12 + [0.3] + [0.2] * 5
        store = battery(capacity_kwh=10, initial_soc=0, wear={"price_per_kwh": 60, "exponent": 1})
        scenario = quiet(series={"price": hourly(prices)}, batteries=[store], timezone="Europe/Berlin", start=start)
        trace = cosim.run(scenario | {"days": hours / 24, "step_minutes": 60}, [policy], workers=1).trace(policy)
        assert trace.time[trace.batteries_kw > 1].dt.hour.tolist() == [5, 5, 5]
        assert trace.time[trace.batteries_kw < -1].dt.hour.tolist() == [18, 18, 18]

    @pytest.mark.slow
    def test_it_lives_through_an_outage_with_every_kind_of_device(self, policy):
        changes = {"outages.scheduled": [[17.1, 2.3]], "vehicles.*.count": 3, "warmup_days": 0, "step_minutes": 60}
        metrics = run_one("ieee69", policy, days=1, replications=1, overrides=changes)
        assert metrics.failed_solves == 0
        assert metrics.cost < run_one("ieee69", days=1, replications=1, overrides=changes).cost


@pytest.mark.slow
def test_a_real_time_out_is_a_failed_solve():
    changes = {"policy.oracle.time_limit_s": 1e-9, "warmup_days": 0}
    assert run_one("ieee69", "oracle", days=0.25, replications=1, overrides=changes).failed_solves == 1


@pytest.mark.parametrize(("cap_kw", "softened"), [(12, False), ("lowest", False), (3, True)])
def test_the_peak_cap_holds_or_is_softened(cap_kw, softened):
    scenario = quiet(
        loads=[{"peak_kw": 10}], batteries=[battery(initial_soc=0)], series={"price": hourly([1] + [5] * 23)}
    )
    metrics = run_one(scenario | {"policy": {"day-ahead": {"peak_cap_kw": cap_kw}}}, "day-ahead")
    assert metrics.peak_import_kw == pytest.approx(12 if cap_kw == 12 else 10, abs=1e-3)
    assert (metrics.softened_limits > 0) == softened


@pytest.mark.slow
def test_mpc_heeds_a_peak_charge():
    scenario = quiet(
        loads=[{"peak_kw": 10}], batteries=[battery(initial_soc=0)], series={"price": hourly([1] + [2] * 23)}
    )
    peaks = [run_one(scenario | {"market": {"peak_charge_per_kw": c}}, "mpc").peak_import_kw for c in (0, 50)]
    assert peaks == pytest.approx([20, 10])


def on_ieee69(load, **tables):
    series = {"load": constant(load), "price": hourly([0.05] * 4 + [0.2] * 20)}
    return quiet(network={"feeder": "ieee69"}, series=series, step_minutes=60, **tables)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("policy", ["mpc", "oracle"])
def test_voltage_is_held_where_day_ahead_breaks_it(policy):
    scenario = on_ieee69(0.4, batteries=[battery(bus=65, capacity_kwh=4000, power_kw=1000, initial_soc=0)])
    blind, aware = run_one(scenario, "day-ahead"), run_one(scenario, policy)
    assert blind.voltage_violation_hours >= 3
    assert 0.95 < aware.v_min_pu < 0.9535


@pytest.mark.slow
def test_a_voltage_that_no_action_reaches_is_softened_and_named():
    results = cosim.run(on_ieee69(1, batteries=[battery(bus=65)]), ["mpc"], workers=1)
    assert (results.table.softened_limits[0], results.table.failed_solves[0]) == (24, 0)
    assert "No action holds v_min_pu at bus 65" in results.provenance["notices"][0]


@pytest.mark.slow
def test_mpc_curtails_no_more_wind_than_it_must():
    metrics = run_one(on_ieee69(0.2, turbines=[steady_wind(2000, bus=27)]), "mpc")
    assert metrics.curtailed_kwh > 0
    assert 1.047 < metrics.v_max_pu < 1.05


@pytest.mark.slow
def test_mpc_uses_reactive_power_only_where_allowed():
    runs = [run_one(on_ieee69(0.65, pv=[{"bus": 64, "peak_kw": 0, "max_kvar": kvar}]), "mpc") for kvar in (0, 900)]
    assert [run.voltage_violation_hours for run in runs] == [24, 0]
    assert runs[1].losses_kwh < 0.8 * runs[0].losses_kwh


def test_the_value_study_orders_its_schedules():
    tables = small_study("day-ahead-value").tables
    free, capped = tables["cost"], tables["cap"]
    assert free.cost[0] > free.cost[1] > free.cost[2] < capped.cost[2]
    assert capped.daily_peak_kw[2] < min(capped.daily_peak_kw[1], free.daily_peak_kw[0])
