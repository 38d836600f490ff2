"""Coasting vehicles, against a plain account that takes each vehicle through each span between two calls."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import quiet, run_one, visit
from pytest import approx

import cosim

COUNT = 67  # more than are taken at a time
CAPACITY_KWH = 20
CAR = {"capacity_kwh": CAPACITY_KWH, "charger_kw": 7, "v2g_kw": 5, "efficiency": 0.9, "min_soc": 0.2}
WEAR = {"price_per_kwh": 300, "cycles": 1000, "exponent": 1.7}
VISITS = [(0.6, 7.1, 0.3, 0.8), (7.1, 12.0, 0.5, 0.6), (13.37, 30.0, 0.25, 0.9)]


def wear_cost(from_kwh, to_kwh):
    depths = (1 - np.array([from_kwh, to_kwh]) / CAPACITY_KWH) ** WEAR["exponent"]
    return WEAR["price_per_kwh"] * CAPACITY_KWH / WEAR["cycles"] / 2 * np.ptp(depths)


def account(times_h, asked_kw):
    """Of one vehicle: its net energy from the grid, its wear, its unmet charging and its clipped requests."""
    drawn_kwh = worn = unmet_kwh = clipped = 0
    for arrival_h, departure_h, arrival_soc, target_soc in VISITS:
        energy_kwh = arrival_soc * CAPACITY_KWH
        target_kwh = target_soc * CAPACITY_KWH
        for (start_h, end_h), request_kw in zip(pairwise([*times_h, 24]), asked_kw, strict=True):
            hours = min(end_h, departure_h) - max(start_h, arrival_h)
            if hours <= 0:
                continue
            power_kw = np.clip(request_kw, -5 * (energy_kwh > 4 + 1e-9), 7 * (energy_kwh < target_kwh - 1e-9))
            clipped += start_h >= arrival_h and power_kw != request_kw
            stored_share = 0.9 if power_kw > 0 else 1 / 0.9
            reached_kwh = np.clip(energy_kwh + power_kw * stored_share * hours, 4, target_kwh)
            drawn_kwh += (reached_kwh - energy_kwh) / stored_share
            worn += wear_cost(energy_kwh, reached_kwh)
            energy_kwh = reached_kwh
        unmet_kwh += (target_kwh - energy_kwh) * (departure_h <= 24)
    return drawn_kwh, worn, unmet_kwh, clipped


@pytest.mark.parametrize(
    "wake_on", [(), pytest.param(("arrival", "departure", "full", "empty"), marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("share_changed", [0.1, 1])
def test_energy_wear_and_clipping_are_those_of_a_plain_account(wake_on, share_changed):
    rng = np.random.default_rng(3)
    steps = []
    times_h = []
    asked_kw = [np.zeros(COUNT)]

    def erratic(view):
        new_kw = rng.choice([-9, -4.3, 0, 0, 2.1, 7, 12], COUNT)
        # Turning round at every event would set off ever more events.
        changes = (rng.random(COUNT) < share_changed) & (steps.count(view.step) < 3)
        steps.append(view.step)
        times_h.append(view.time_h)
        asked_kw.append(np.where(changes, new_kw, asked_kw[-1]))
        return cosim.SetPoints(vehicles_kw=asked_kw[-1])

    erratic.wake_on = wake_on
    cars = CAR | {"count": COUNT, "wear": WEAR, "charge_past_target": False, "visits": [visit(*one) for one in VISITS]}
    row = run_one(quiet(vehicles=[cars]), erratic)
    expected = np.sum([account(times_h, own_kw) for own_kw in np.transpose(asked_kw[1:])], axis=0)
    found = row.import_kwh - row.export_kwh, row.wear_cost, row.ev_unmet_kwh, row.clipped_requests
    assert found == approx(expected, rel=1e-9)
    assert (len(times_h) > 96) == bool(wake_on)


@pytest.mark.parametrize("wake_on", [(), ("outage", "restoration")])
def test_a_turn_during_an_outage_wears_as_any_other(wake_on):
    def turning(view):
        return cosim.SetPoints(vehicles_kw=2 if view.time_h < 2.4 else -1.8)

    turning.wake_on = wake_on
    car = CAR | {"count": 1, "wear": WEAR, "visits": [visit(0, 4, 0.4, 0.9)]}
    row = run_one(quiet(vehicles=[car], step_minutes=60, outages={"scheduled": [[2.5, 0.75]]}), turning)
    top_kwh = 8 + 2.5 * 2 * 0.9
    assert row.wear_cost == approx(wear_cost(8, top_kwh) + wear_cost(top_kwh, top_kwh - 0.75 * 1.8 / 0.9))


def test_a_turn_that_is_ordered_at_the_restoration_wears_as_any_other():
    def turning(view):
        return cosim.SetPoints(vehicles_kw=-1.8) if view.time_h < 2.4 else None

    turning.wake_on = ("outage", "restoration")
    car = CAR | {"count": 1, "wear": WEAR, "visits": [visit(0, 4, 0.6, 0.9)]}
    row = run_one(quiet(vehicles=[car], step_minutes=60, outages={"scheduled": [[2.5, 0.25]]}), turning)
    assert row.wear_cost == approx(wear_cost(12, 7) + wear_cost(7, 7 + 1.25 * 7 * 0.9))


def test_a_request_that_stays_the_same_counts_only_while_it_is_commanded():
    """The vehicle is full from hour 1, so 7 kW is clipped. Uncontrolled, it is asked for the same."""

    def in_even_steps(view):
        return None if view.step % 2 else cosim.SetPoints(vehicles_kw=7)

    car = CAR | {"count": COUNT, "visits": [visit(0, 30, 0.5, 0.6)]}
    assert run_one(quiet(vehicles=[car], step_minutes=60), in_even_steps).clipped_requests == 11 * COUNT
