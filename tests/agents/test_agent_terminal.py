import numpy as np
import pandapower as pp
import pytest
from helpers import battery, constant, hourly, quiet, run_one, views_of

import cosim
from cosim.networks.empty_network import empty_network


def two_buses():
    net = empty_network()
    head, end = (pp.create_bus(net, 0.4, name=name) for name in ("head", "end"))
    pp.create_ext_grid(net, head)
    pp.create_line_from_parameters(net, head, end, 0.5, 0.2, 0.3, 0, 1)
    pp.create_load(net, end, p_mw=0.03, q_mvar=0.01)
    return net


def pandapower_pu(kw, kvar):
    net = two_buses()
    pp.create_load(net, 1, p_mw=kw / 1000, q_mvar=kvar / 1000)
    pp.runpp(net, tolerance_mva=1e-11, numba=False)
    return net.res_bus.vm_pu[1]


def with_agent(kind, **tables):
    return quiet(agents=[{"name": "own", "kind": kind, "bus": "end"}], step_minutes=60, **tables)


def droop_kvar(vm_pu):
    return 400 * (vm_pu - 1)


@pytest.mark.slow
def test_a_volt_var_agent_agrees_with_pandapower():
    read_pu = []

    class VoltVar(cosim.Agent):
        def run(self):
            self.power_kw = 8
            while True:
                read_pu.append(self.terminal.vm_pu)
                self.terminal.kvar = droop_kvar(read_pu[-1])
                yield self.env.timeout(0.75)

    shown_pu = []
    scenario = with_agent(VoltVar, days=0.125)
    results = cosim.run(scenario, [lambda view: shown_pu.append(view.vm_pu[1])], network=two_buses(), workers=1)

    expected_pu = [pandapower_pu(8, 0)]
    for _ in range(4):
        expected_pu.append(pandapower_pu(8, droop_kvar(expected_pu[-1])))
    assert read_pu == pytest.approx(expected_pu, abs=1e-7)
    assert shown_pu == pytest.approx(expected_pu[1:4], abs=1e-7)
    kvar = droop_kvar(np.array(expected_pu[:4]))
    hourly_kvar = np.repeat(kvar, 3).reshape(3, 4).mean(axis=1)
    booked_pu = results.trace("<lambda>")["v_min_pu"].tolist()
    assert booked_pu == pytest.approx([pandapower_pu(8, mean) for mean in hourly_kvar], abs=1e-7)


@pytest.mark.slow
def test_reactive_power_may_start_after_the_first_block_of_steps():
    class Late(cosim.Agent):
        def run(self):
            yield self.env.timeout(700)
            self.terminal.kvar = 20

    results = cosim.run(with_agent(Late, days=30), ["uncontrolled"], network=two_buses(), workers=1)
    assert results.table["v_min_pu"][0] == pytest.approx(pandapower_pu(0, 20), abs=1e-7)
    assert results.provenance["referee"]["max_difference_pu"] < 1e-6


def test_a_reading_follows_devices_steps_and_outages():
    read_pu = {}

    class Reader(cosim.Agent):
        def run(self):
            for time_h in (0.25, 0.75, 1, 2, 3):
                yield self.env.timeout(time_h - self.env.now)
                read_pu[time_h] = self.terminal.vm_pu

    scenario = with_agent(
        Reader,
        batteries=[battery(bus="end", capacity_kwh=10, initial_soc=0.5)],  # full after half an hour
        pv=[{"bus": "end", "peak_kw": 12}],
        series={"pv": hourly([0] + [1] * 23), "load": constant(1)},
        outages={"scheduled": [[2, 1]]},
    )
    run_one(scenario, lambda view: cosim.SetPoints(batteries_kw=10), network=two_buses())
    sunny_pu = pandapower_pu(-12, 0)
    expected = {0.25: pandapower_pu(10, 0), 0.75: pandapower_pu(0, 0), 1: sunny_pu, 2: 0, 3: sunny_pu}
    assert read_pu == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_reading_changes_no_result():
    class Idle(cosim.Agent):
        def __init__(self, reads):
            self.reads = reads

        def run(self):
            while True:
                yield self.env.timeout(self.rng.choice([0.125, 0.25, 0.5]))
                self.observe()

        def observe(self):
            return self.reads and self.terminal.vm_pu

    def policy(view):
        assert len(view.agents) == 1
        return cosim.SetPoints(batteries_kw=300 * np.sin(view.time_h))

    def metrics(reads):
        agents = [{"kind": Idle, "count": 1, "options": {"reads": reads}}]
        scenario = {"extends": "ieee69", "agents": agents, "outages": {"scheduled": [[5, 1.5], [9.1, 1]]}}
        return run_one(scenario, policy, days=1, replications=1).drop("policy").to_dict()

    policy.wake_on = ("arrival", "full", "outage", "restoration")
    assert metrics(True) == pytest.approx(metrics(False), rel=1e-9, abs=1e-9)


def test_local_time_follows_a_change_of_the_clocks():
    seen = []

    class Watch(cosim.Agent):
        def run(self):
            for wait_h in (23.5, 0.5, 1.75, 0.25, 21):
                yield self.env.timeout(wait_h)
                seen.append((self.terminal.weekday, self.terminal.hour_of_day))

    run_one(quiet(agents=[{"kind": Watch, "count": 1}], timezone="Europe/Berlin", start="2024-03-30", days=3))
    assert seen == [(5, 23.5), (6, 0), (6, 1.75), (6, 3), (0, 0)]


@pytest.mark.slow
def test_a_subclass_keeps_its_own_names():
    class Older(cosim.Agent):
        def __init__(self):
            self.terminal = "T1"
            self.kvar = self.voltage = self.vm_pu = self.hour_of_day = 230

        def _settle(self):
            raise AssertionError

        def run(self):
            self.power_kw = 5
            yield self.env.timeout(1)

        def observe(self):
            return self.terminal, self.kvar

    view = views_of(with_agent(Older), network=two_buses())[3]
    assert view.agents["own"] == ("T1", 230)
    assert view.vm_pu[1] == pytest.approx(pandapower_pu(5, 0), abs=1e-7)


def test_a_subclass_with_its_own_power_kw_is_metered():
    class Steady(cosim.Agent):
        power_kw = 5.0

        def run(self):
            yield self.env.timeout(1)

    assert run_one(quiet(agents=[{"kind": Steady, "count": 1}]))["import_kwh"] == pytest.approx(120)


@pytest.mark.parametrize(("name", "message"), [("kvar", "must be a finite number"), ("kvars", "no attribute")])
def test_a_bad_setting_is_reported(name, message):
    class Bad(cosim.Agent):
        def run(self):
            yield self.env.timeout(1)
            setattr(self.terminal, name, np.nan)

    with pytest.raises(cosim.AgentError, match=message):
        run_one(quiet(agents=[{"kind": Bad, "count": 1}]))


def test_an_agent_can_tidy_up_when_the_run_ends():
    ended_h = []

    class Tidy(cosim.Agent):
        def run(self):
            try:
                yield self.env.timeout(100)
            finally:
                self.power_kw = 0
                ended_h.append(self.env.now)

    run_one(quiet(agents=[{"kind": Tidy, "count": 1}]))
    assert ended_h == [24]
