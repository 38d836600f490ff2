"""Policies and agents written for the first release may use names that have a meaning now."""

import dataclasses

import pytest
from helpers import battery, quiet, run_one, views_of
from pytest import approx

import cosim

SITE = quiet(batteries=[battery(initial_soc=0)])


@pytest.mark.parametrize("own", [[], {"car1": 3.0}, False])
def test_a_policy_may_keep_promises_of_its_own_kind(own):
    def charge(view):
        return cosim.SetPoints(batteries_kw=1)

    charge.promises = own
    assert run_one(SITE, charge).import_kwh == approx(24)


def test_a_method_called_before_run_is_the_hook_only_if_it_takes_the_site():
    class Lazy(cosim.Policy):
        kw = 0

        def before_run(self, view=None):
            self.kw += 1

        def decide(self, view):
            if view.step == 0:
                self.before_run(view)
            return cosim.SetPoints(batteries_kw=self.kw)

    assert run_one(SITE, Lazy).import_kwh == approx(24)


def test_zero_for_every_field_still_turns_everything_off():
    names = [field.name for field in dataclasses.fields(cosim.SetPoints) if field.name != "agents"]
    metrics = run_one(quiet(pv=[{"peak_kw": 10}]), lambda view: cosim.SetPoints(**dict.fromkeys(names, 0)))
    assert metrics.curtailed_kwh == approx(240)


def test_the_site_can_be_copied_with_a_change():
    assert dataclasses.replace(views_of(SITE)[0].site, v_min_pu=0.8).v_min_pu == 0.8


def test_an_agent_with_a_default_power_is_metered_between_steps():
    class Kettle(cosim.Agent):
        power_kw = 0.0

        def run(self):
            while True:
                self.power_kw = 10
                yield self.env.timeout(0.1)
                self.power_kw = 0
                yield self.env.timeout(0.9)

    assert run_one(quiet(agents=[{"kind": Kettle}])).import_kwh == approx(24)
