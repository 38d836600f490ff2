"""A world that is stepped from outside."""

import time

import numpy as np
import pandapower as pp
import pytest
from helpers import battery, constant, hourly, quiet, run_one
from pytest import approx

import cosim
from cosim.coupling import signals

SHORT = {"warmup_days": 0.25, "outages": {"per_year": 900, "mean_hours": 1}}
BLACKOUT = {"scheduled": [[0.1, 0.05]]}


def to_the_end(simulation, **arguments):
    while not simulation.finished:
        simulation.step(simulation.decide(), **arguments)
    return simulation.metrics


class Night(cosim.Policy):
    def decide(self, view):
        cars = view.vehicles
        return cosim.SetPoints(vehicles_kw=cars.max_charge_kw * ((view.hour_of_day < 6) | (cars.laxity_hours < 1)))


@pytest.mark.slow
def test_replaying_a_policy_gives_its_replications_metrics_exactly():
    policies = [Night, "least-laxity", "volt-watt"]
    table = cosim.run("ieee69", policies, replications=2, days=1, seed=5, workers=1, overrides=SHORT).table
    rows = table[table.replication == 1].drop(columns=["policy", "replication"])
    assert rows.saidi_hours.min() > 0
    with cosim.Simulation("ieee69", replication=1, days=1, seed=5, overrides=SHORT) as simulation:
        while not simulation.finished:
            simulation.step(Night().decide(simulation.view))
            if simulation.view.step in (40, 41, 77):  # asking books the steps so far, which must change nothing
                assert simulation.metrics["import_kwh"] > 0
    np.testing.assert_equal(simulation.metrics, rows.iloc[0].to_dict())
    for row, policy in enumerate(policies[1:], start=1):
        with cosim.Simulation("ieee69", replication=1, days=1, seed=5, overrides=SHORT, policy=policy) as simulation:
            np.testing.assert_equal(to_the_end(simulation), rows.iloc[row].to_dict())


@pytest.mark.slow
def test_outside_demand_flows_as_in_pandapower_from_the_first_step_of_the_warm_up():
    net = cosim.load_feeder("ieee69").net
    pp.create_loads(net, [17, 60], p_mw=[0.3, -0.5], q_mvar=[0.0, 0.2])
    pp.runpp(net, numba=False)
    scenario = quiet(network={"feeder": "ieee69"}, warmup_days=1 / 96, days=1 / 96)
    with cosim.Simulation(scenario) as simulation:
        for _ in range(2):
            flow = simulation.step(p_kw={18: 300, "61": -500}, q_kvar=np.eye(69)[60] * 200)
            assert flow.vm_pu == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
            assert flow.import_kw == approx(net.res_ext_grid.p_mw[0] * 1e3, abs=1e-3)
            assert flow.import_kvar == approx(net.res_ext_grid.q_mvar[0] * 1e3, abs=1e-3)
            assert simulation.view.vm_pu == approx(flow.vm_pu, abs=1e-9)
    assert simulation.metrics["losses_kwh"] == approx(net.res_line.pl_mw.sum() * 250, abs=1e-3)
    assert simulation.metrics["agents_bill"] == approx(0.1 * (300 - 500) / 4)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "network",
    [
        {"feeder": "ieee69"},
        {"feeder": "ieee30"},
        {"feeder": "ieee123-3ph", "regulators": "controlled"},
        {"feeder": "ieee69", "capacitors": [{"bus": 61, "kvar": 300, "steps": 3, "on_pu": 0.93, "off_pu": 0.99}]},
    ],
)
def test_a_source_voltage_from_outside_gives_what_the_scenarios_own_gives(network):
    def flows(stated_pu, given_pu):
        with cosim.Simulation(quiet(network=network | {"source_vm_pu": stated_pu}, days=2 / 96)) as simulation:
            if given_pu:
                simulation.set_source_voltage(given_pu)
            return [simulation.step() for _ in range(2)], simulation.metrics

    (moved, metrics), (stated, expected) = flows(1.03, 0.98), flows(0.98, None)
    assert moved[1].vm_pu == approx(stated[1].vm_pu, abs=1e-6, nan_ok=True)
    assert moved[1].import_kvar == approx(stated[1].import_kvar, rel=1e-4)
    assert metrics == approx(expected, rel=1e-4, abs=1e-4, nan_ok=True)


@pytest.mark.slow
def test_the_reactive_import_of_the_123_node_feeder_is_the_published_one():
    with cosim.Simulation(quiet(network={"feeder": "ieee123-3ph"})) as simulation:
        assert simulation.step().import_kvar == approx(1324.7, rel=0.01)


@pytest.mark.slow
def test_each_steps_flow_is_the_one_that_is_booked():
    curves = {"pv.0.volt_var": {}, "pv.0.volt_watt": {}}
    for more in ({}, curves):
        overrides = SHORT | more | {"warmup_days": 0, "output.traces": ["import_kw", "losses_kw", "vm_pu"]}
        with cosim.Simulation("ieee69", days=0.75, seed=5, overrides=overrides) as simulation:
            flows = [simulation.step(p_kw={27: 40 * step}, q_kvar={27: 20}) for step in range(72)]
        trace = simulation.results().trace("outside")
        assert min(flow.connected_share for flow in flows) == 0
        assert [flow.import_kw for flow in flows] == approx(trace.import_kw.tolist())
        assert [flow.losses_kw for flow in flows] == approx(trace.losses_kw.tolist(), nan_ok=True)
        assert np.array([flow.vm_pu for flow in flows]) == approx(trace.filter(like="vm_pu").to_numpy(), nan_ok=True)


def test_outside_demand_is_unserved_in_an_outage():
    scenario = quiet(outages={"scheduled": [[1.1, 0.5]]})
    with cosim.Simulation(scenario) as simulation:
        metrics = to_the_end(simulation, p_kw=[10])
    assert (metrics["energy_not_served_kwh"], metrics["import_kwh"]) == approx((5, 235))


def test_replaced_series_give_what_the_same_series_in_the_scenario_give():
    prices = np.random.default_rng(3).uniform(0.02, 0.4, 24)
    site = {
        "batteries": [battery()],
        "loads": [{"peak_kw": 4}],
        "pv": [{"peak_kw": 9}],
        "market": {"import_fee_per_kwh": 0.05, "sell_share": 0.5},
    }

    def trade(view):
        return cosim.SetPoints(batteries_kw=-3 if view.price > 0.3 else view.net_load_kw)

    expected = run_one(quiet(series={"price": hourly(prices), "load": constant(3)}, **site), trade)
    with cosim.Simulation(quiet(**site)) as simulation:
        simulation.replace_series({"load": 3})
        while not simulation.finished:
            simulation.replace_series({"price": prices[int(simulation.view.time_h)]})
            simulation.step(trade(simulation.view))
    assert expected.stored_energy_cost != 0
    assert simulation.metrics == approx(expected[list(simulation.metrics)].to_dict(), nan_ok=True)


def test_a_released_series_returns_to_the_scenarios():
    with cosim.Simulation(quiet()) as simulation:
        simulation.replace_series({"price": 0.7})
        simulation.step()
        assert simulation.view.price == 0.7
        simulation.replace_series({"price": None})
        assert simulation.view.price == 0.1


def test_bad_input_is_refused_and_time_stands_still():
    with cosim.Simulation(quiet(batteries=[battery()])) as simulation:
        refusals = {
            "p_kw is nan at bus '1'": lambda: simulation.step(p_kw=[np.nan]),
            "q_kvar: there is no bus '2'": lambda: simulation.step(q_kvar={2: 1}),
            "Give 1 numbers": lambda: simulation.step(p_kw=[1, 2]),
            "batteries_kw is NaN": lambda: simulation.step(cosim.SetPoints(batteries_kw=np.nan)),
            "Did you mean 'price'": lambda: simulation.replace_series({"prise": 1}),
            "Give a finite number": lambda: simulation.replace_series({"price": np.inf}),
            "No measured step": lambda: simulation.metrics,
        }
        for message, attempt in refusals.items():
            with pytest.raises((cosim.InputError, cosim.PolicyError), match=message):
                attempt()
        assert simulation.view.time_h == 0
        assert to_the_end(simulation, p_kw=[2])["import_kwh"] == approx(48)
        with pytest.raises(cosim.InputError, match="has finished"):
            simulation.step()


@pytest.mark.slow
def test_a_run_that_stops_early_saves_the_steps_that_are_done(cli, tmp_path):
    def metered(replication):
        return replication.import_kw.sum() / 4

    scenario = quiet(days=2, loads=[{"peak_kw": 4}], batteries=[battery()], metrics={"metered": {"use": metered}})
    with cosim.Simulation(scenario, replication=9) as simulation:
        for _ in range(24):
            simulation.step(p_kw=[1])
    simulation.save(tmp_path / "part.h5")
    results = cosim.load_results(tmp_path / "part.h5")
    assert (results.table.import_kwh[0], results.table.metered[0]) == approx((30, 30))
    assert results.trace("outside", 9).import_kw.tolist() == approx([5] * 24)
    assert results.scenario["days"] == 0.25
    assert "stopped after 24 of 192 measured steps" in repr(results)
    assert cli("report", "part.h5", "--out", "part.html")[0] == 0
    with pytest.raises(cosim.InputError, match="exists"):
        simulation.save(tmp_path / "part.h5")


def test_it_keeps_to_the_wall_clock_and_counts_late_steps(monkeypatch):
    now_s = [0.0]
    with cosim.Simulation(quiet(), speed=900) as simulation:
        monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
        monkeypatch.setattr(time, "sleep", lambda seconds: now_s.__setitem__(0, now_s[0] + seconds))
        ends_s = []
        for work_s in (0, 0.5, 2.5, 0, 0):
            now_s[0] += work_s
            simulation.step()
            ends_s.append(now_s[0])
    assert ends_s == approx([1, 2, 4.5, 4.5, 5])
    assert simulation.late_steps == 2


def test_an_event_is_no_late_step():
    with cosim.Simulation(quiet(days=1 / 96, outages=BLACKOUT), wake_on=["outage"], speed=1e12) as simulation:
        to_the_end(simulation)
    assert simulation.late_steps == 1


def test_a_stop_at_an_event_counts_only_the_whole_steps():
    scenario = quiet(batteries=[battery()], pv=[{"peak_kw": 8}], outages={"scheduled": [[0.7, 1]]})
    with cosim.Simulation(scenario, wake_on=["outage"]) as simulation:
        while simulation.view.connected:
            simulation.step(cosim.SetPoints(batteries_kw=10))
        assert simulation.view.time_h == 0.7
    assert simulation.metrics["renewable_kwh"] == approx(8 * 0.5)
    assert simulation.metrics["stored_energy_cost"] == approx(-0.1 * 10 * 0.5)


def test_a_kept_view_stays_as_it_was_when_the_source_voltage_is_set():
    with cosim.Simulation(quiet(batteries=[battery()])) as simulation:
        first = simulation.view
        simulation.set_source_voltage(1.04)
        simulation.step(cosim.SetPoints(batteries_kw=10))
        assert first.batteries.energy_kwh == approx([50])


def test_a_replaced_series_reaches_community_storage():
    store = {"capacity_kwh": 100, "max_output_kw": 5, "output_kw": 0}
    with cosim.Simulation(quiet(days=1 / 24, ces=[store], pv=[{"ces": "ces", "peak_kw": 8}])) as simulation:
        simulation.replace_series({"pv": 0.25})
        to_the_end(simulation)
        assert simulation.view.ces.energy_kwh == approx([50 + 2])


@pytest.mark.parametrize("known_ahead", [False, True, "day-ahead"])
def test_a_forecast_starts_with_the_replaced_value_even_if_it_was_read_before(known_ahead):
    with cosim.Simulation(quiet(series={"price": constant(0.1) | {"known_ahead": known_ahead}})) as simulation:
        for price in (0.7, 0.4):
            simulation.view.forecast("price", 1)
            simulation.replace_series({"price": price})
            assert simulation.view.forecast("price", 1)[0] == price
            simulation.step()


def test_an_agent_measures_the_voltage_under_a_replaced_series():
    class Meter(cosim.Agent):
        def run(self):
            while True:
                self.vm_pu = self.terminal.vm_pu
                yield self.env.timeout(0.25)

        def observe(self):
            return self.vm_pu

    scenario = quiet(network={"feeder": "ieee69"}, agents=[{"name": "meter", "kind": Meter, "bus": 65}])
    with cosim.Simulation(scenario) as simulation:
        simulation.replace_series({"load": 0.3})
        flow = simulation.step()
        assert simulation.view.agents["meter"] == approx(flow.vm_pu[64], abs=1e-7)


def test_asking_for_metrics_does_not_move_the_value_of_stored_heat(tmp_path):
    house = {"rated_kw": 6, "heat_loss_kw_per_k": 0.5, "heat_capacity_kwh_per_k": 10}
    rows = [f"2024-01-01 {hour:02}:00,{0 if hour else 20}" for hour in range(24)]
    (tmp_path / "outside.csv").write_text("\n".join(["time,outside", *rows]))
    outside = {"file": str(tmp_path / "outside.csv")}
    tables = {"heat_pumps": [house], "pv": [{"peak_kw": 2}], "market": {"sell_share": 0.2}}
    scenario = quiet(days=3 / 24, step_minutes=60, draw_weeks=False, series={"outside_c": outside}, **tables)
    heating = cosim.SetPoints(heat_pumps_kw=4)
    with cosim.Simulation(scenario) as simulation:
        while not simulation.finished:
            simulation.step(heating)
            cost = simulation.metrics["stored_energy_cost"]
    assert cost == approx(run_one(scenario, lambda view: heating).stored_energy_cost)


def test_inputs_join_a_policy_that_commands_only_some_devices():
    with cosim.Simulation(quiet(batteries=[battery(name="b", count=3)])) as simulation:
        answer = None
        for device, kw in (("b 1", 4), ("b 3", -8)):
            written = signals.Inputs()
            written.write(signals.input_(simulation.site, f"batteries_kw[{device}]"), kw, "test")
            answer = written.set_points(answer)
        simulation.step(answer)
        assert simulation.view.batteries.energy_kwh == approx([51, 50, 48])


def test_one_number_is_not_drawn_at_every_bus():
    every_bus = signals.Signal("p_kw", None, ("a", "b"))
    with pytest.raises(cosim.InputError, match="1 values, for 2 buses"):
        signals.Inputs().write(every_bus, 100, "test")


def test_refused_set_points_are_not_counted_as_clipped():
    with cosim.Simulation(quiet(batteries=[battery(count=2)], step_minutes=60)) as simulation:
        with pytest.raises(cosim.PolicyError, match="NaN"):
            simulation.step(cosim.SetPoints(batteries_kw=[50, np.nan]))
        simulation.step(cosim.SetPoints(batteries_kw=[50, 0]))
        assert simulation.metrics["clipped_requests"] == 1
