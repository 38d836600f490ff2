import numpy as np
import pandas as pd
import pytest
from helpers import quiet

import cosim


def forecasts(scenario, is_batched, asks):
    made = {}

    def note(view):
        if asks(view.step):
            made[view.step] = view.forecast("price", 48, [0.1, 0.5]).ravel()

    class Asker(cosim.Policy):
        batched = is_batched

        def decide(self, view):
            note(view)

    cosim.run(scenario, [Asker], replications=1, workers=1)
    return made


@pytest.mark.slow
@pytest.mark.parametrize("known_ahead", [False, "day-ahead"])
@pytest.mark.parametrize("draw_weeks", [False, True])
def test_a_batched_policy_that_seldom_asks_is_told_the_same_as_one_that_always_does(known_ahead, draw_weeks, tmp_path):
    times = pd.date_range("2024-01-01", periods=42 * 24, freq="h")
    prices = 0.2 + 0.05 * np.sin(np.arange(len(times)) / 24 * 2 * np.pi)
    prices += np.random.default_rng(5).normal(0, 0.02, len(times))
    pd.DataFrame({"time": times, "eur_per_kwh": prices}).to_csv(tmp_path / "prices.csv", index=False)
    scenario = quiet(
        series={"price": {"file": str(tmp_path / "prices.csv"), "known_ahead": known_ahead}},
        forecast={"use": "seasonal-ar", "history_days": 13},
        days=26,
        draw_weeks=draw_weeks,
        step_minutes=60,
    )
    always = forecasts(scenario, False, lambda step: True)
    seldom = forecasts(scenario, True, lambda step: step % 61 == 50)
    assert len(seldom) >= 10
    for step, forecast in seldom.items():
        np.testing.assert_array_equal(forecast, always[step])


@pytest.mark.slow
def test_a_forecast_for_one_world_changes_no_other():
    class WhenDear(cosim.Policy):
        batched = True

        def decide(self, view):
            is_dear = view.price > 0.16
            if not is_dear.any():
                return None
            rise = view.forecast("price", 3)[:, -1:] - view.price
            return cosim.SetPoints(batteries_kw=300 * rise * is_dear)

    scenario = {"days": 5, "step_minutes": 60, "batteries": [{"capacity_kwh": 1000, "power_kw": 30}]}
    alone, together = (
        cosim.run(scenario, [WhenDear], replications=6, workers=1, batch_size=size).table for size in (1, 6)
    )
    assert together["cost"].tolist() == alone["cost"].tolist()

    with cosim.Simulation(scenario, policy=WhenDear) as simulation:
        while not simulation.finished:
            simulation.step(simulation.decide())
    assert simulation.metrics["cost"] == alone["cost"][0]
