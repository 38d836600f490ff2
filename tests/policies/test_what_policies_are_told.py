"""The site and the feeder, as a user's policy sees them."""

import numpy as np
import pandapower as pp
import pytest
from helpers import battery, constant, quiet, run_one, views_of, visit

import cosim
from cosim.networks.empty_network import empty_network

OUTAGE_STEP = 5
FEEDER = quiet(
    step_minutes=60,
    series={"load": constant(0.8)},
    batteries=[battery(bus=3, power_kw=50, capacity_kwh=5000, max_kvar=30)],
    outages={"scheduled": [[OUTAGE_STEP, 1]]},
)


def small_net():
    net = empty_network()
    pp.create_bus(net, 20)
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", name="station")
    pp.create_line(net, 1, 2, 0.1, "NAYY 4x150 SE", name="main", parallel=2)
    pp.create_line(net, 2, 3, 0.1, "NAYY 4x150 SE", name="spur", df=0.8)
    pp.create_loads(net, [2, 3], [0.1, 0.04], [0.02, 0.01])
    return net


def by_pandapower(p_kw=(0, 0, 0, 0), q_kvar=(0, 0, 0, 0)):
    net = small_net()
    net.load.scaling = 0.8
    pp.create_load(net, 3, 0.02, -0.01)  # the battery
    pp.create_loads(net, range(4), np.divide(p_kw, 1e3), np.divide(q_kvar, 1e3))
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    return {
        "vm_pu": net.res_bus.vm_pu.to_numpy(),
        "loading_percent": np.append(net.res_line.loading_percent, net.res_trafo.loading_percent),
        "losses_kw": 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()),
        "import_kw": 1e3 * net.res_ext_grid.p_mw.sum(),
    }


@pytest.fixture(scope="module")
def views():
    return views_of(
        FEEDER, answer=lambda view: cosim.SetPoints(batteries_kw=20, inverters_kvar=-10), network=small_net()
    )


@pytest.mark.slow
def test_ratings_and_loading_are_pandapowers(views):
    view = views[1]
    cable_kva = np.sqrt(3) * 0.4 * 270
    assert view.feeder.branch_names == ("main", "spur", "station")
    assert view.feeder.rating_kva == pytest.approx([2 * cable_kva, 0.8 * cable_kva, 400])
    assert view.loading_percent == pytest.approx(by_pandapower()["loading_percent"], rel=1e-5)


def test_trial_flows_are_pandapowers(views):
    trials_kw = np.array([[0, 0, 30, 0], [0, 5, 0, -90]])
    q_kvar = [0, 0, -15, 8]
    view = views[1]
    planned = view.feeder.flow(view.series, view.devices_kw() + trials_kw, view.by_bus([3], [-10]) + q_kvar)
    for flow in (view.trial_flow(trials_kw, q_kvar), planned):
        for row, p_kw in enumerate(trials_kw):
            for name, expected in by_pandapower(p_kw, q_kvar).items():
                assert getattr(flow, name)[row] == pytest.approx(expected, rel=1e-4), name


@pytest.mark.slow
def test_sensitivities_are_pandapowers_central_differences(views):
    slopes = views[1].sensitivity([3, 2], [3])
    unit = np.eye(4)
    for row, (p_kw, q_kvar) in enumerate([(unit[3], 0 * unit[3]), (unit[2], 0 * unit[2]), (0 * unit[3], unit[3])]):
        above = by_pandapower(p_kw / 10, q_kvar / 10)
        below = by_pandapower(-p_kw / 10, -q_kvar / 10)
        for name in above:
            expected = (above[name] - below[name]) * 5
            assert getattr(slopes, name)[row] == pytest.approx(expected, abs=0.02 * np.abs(expected).max()), name


def test_an_outage_and_a_collapse_show_as_such(views):
    dark = views[OUTAGE_STEP]
    assert dark.trial_flow([0, 0, 0, 9]).import_kw == 0
    assert not dark.loading_percent.any()
    assert not dark.sensitivity([3]).vm_pu.any()
    collapsed = views[1].trial_flow([0, 0, 0, 1e5])
    assert not collapsed.converged
    assert np.isnan(collapsed.vm_pu).all()


def test_uncontrolled_demand_is_known_by_bus_now_and_ahead(views):
    view = views[1]
    assert view.site.demand_kw(view.series) == pytest.approx([0, 0, 80, 32])
    assert view.site.demand_kw(view.forecast_series(3)) == pytest.approx(np.tile([0, 0, 80, 32], (3, 1)))
    assert view.devices_kw() == pytest.approx([0, 0, 0, 20])
    assert not view.devices_kw(without=["batteries"]).any()
    assert views[22].hours_of_day(4) == pytest.approx([22, 23, 0, 1])


@pytest.mark.parametrize(
    ("misuse", "cure"),
    [
        (lambda view: view.trial_flow([1]), "each of the 4 buses"),
        (lambda view: view.trial_flow(5), "each of the 4 buses"),
        (lambda view: view.sensitivity([4]), "from 0 to 3"),
        (lambda view: view.site.demand_kw(view.forecast("load", 2)), "series_names"),
        (lambda view: view.devices_kw(without=["cars"]), "vehicles"),
    ],
)
def test_a_misuse_names_its_cure(views, misuse, cure):
    with pytest.raises(ValueError, match=cure):
        misuse(views[1])


def figures_seen(batched):
    """In one step, for each of three replications."""
    seen = []

    def watch(view):
        view.forecast_series(2)  # a batch's forecasters learn as if they were asked at every step
        is_check_for_mixing = batched and view.site.worlds != 3
        if view.step != 4 or is_check_for_mixing:
            return
        cars = view.vehicles
        flow = view.trial_flow(view.by_bus(cars.bus, cars.needed_kwh), np.ones(4))
        slopes = view.sensitivity(cars.bus, [2])
        demand_kw = view.site.demand_kw(view.forecast_series(2))
        ahead = view.feeder.flow(view.forecast_series(2))
        figures = [*vars(flow).values(), *vars(slopes).values(), view.loading_percent, view.devices_kw(), demand_kw]
        figures += [ahead.vm_pu, cars.arrival_h, view.hours_of_day(2), view.earlier_series]
        if batched:
            assert flow.losses_kw.shape == slopes.converged.shape == (3, 1)
        seen.extend(np.hstack([np.reshape(figure, (view.site.worlds, -1)) for figure in figures]))

    watch.batched = batched
    scenario = {"days": 1, "step_minutes": 60, "vehicles": [{"bus": [2, 3], "count": 3}]}
    cosim.run(scenario, [watch], replications=3, batch_size=3, workers=1, network=small_net())
    return np.array(seen)


@pytest.mark.slow
def test_a_batch_sees_what_each_world_sees_alone():
    alone = figures_seen(batched=False)
    assert not np.array_equal(alone[0], alone[1])
    np.testing.assert_array_equal(figures_seen(batched=True), alone)


def test_the_arrival_tells_visits_apart():
    visits = [visit(0.5, 2.2, 0.3, 0.4, declared_h=9), visit(2.4, 3.5, 0.3, 0.4, declared_h=9)]
    seen = views_of(quiet(step_minutes=60, vehicles=[{"visits": visits}]))
    assert [view.vehicles.arrival_h[0] for view in seen[:5]] == [np.inf, 0.5, 0.5, 2.4, np.inf]


@pytest.mark.slow
def test_the_site_shows_no_future_and_cannot_change_the_run():
    scenario = FEEDER | {"vehicles": [{"bus": 2, "visits": [visit(3, 9, 0.3, 0.6)]}]}

    class Meddler(cosim.Policy):
        def before_run(self, site):
            assert site.devices.vehicles[0].spec.visits is None
            assert site.settings.vehicles[0].visits is None
            assert site.settings.outages.scheduled == []
            site.settings.outages.scheduled.append((0, 24))
            for array in (site.feeder.energised, site.feeder.rating_kva):
                with pytest.raises(ValueError, match="read-only"):
                    array[:] = 0
            with pytest.raises(AttributeError):
                site.v_min_pu = 0

        def decide(self, view):
            view.earlier_series[:] = 0
            view.series[:] = 0

    table = cosim.run(scenario, ["uncontrolled", Meddler], workers=1, network=small_net()).table.set_index("policy")
    assert table.loc["Meddler"].equals(table.loc["uncontrolled"])


class Plain:
    """No subclass of cosim.Policy."""

    def decide(self, view):
        return cosim.SetPoints(batteries_kw=1)


class Prepared(Plain):
    def before_run(self, site):
        self.site = site
        self.wake_on = ["full"]
        self.promises = {"battery_cycles": 0}
        self.uncopyable = (kw for kw in [site.devices.batteries[0].spec.power_kw])

    def decide(self, view):
        assert view.site is self.site
        if "full" in view.events:
            return cosim.SetPoints(batteries_kw=-next(self.uncopyable))
        return cosim.SetPoints(batteries_kw=4) if view.step == 0 else None


def test_any_class_may_prepare_for_the_run_and_none_has_to():
    scenario = quiet(step_minutes=60, batteries=[battery(capacity_kwh=4, initial_soc=0.5)])
    given = Prepared()
    results = cosim.run(scenario, [Plain, given], replications=2, workers=1)
    assert not vars(given)
    table = results.table.set_index("policy")
    assert table.loc["Plain", "import_kwh"].tolist() == pytest.approx([2, 2])
    assert table.loc["Prepared", "export_kwh"].tolist() == pytest.approx([2, 2])  # 2 kWh in, then all 4 out
    assert any("battery_cycles" in notice for notice in results.provenance["notices"])


def test_a_fault_in_before_run_stops_the_run_and_names_its_place():
    with pytest.raises(cosim.InputError, match=r"policy.Prepared: before_run raised IndexError.*told.py, line"):
        run_one(quiet(), Prepared)
