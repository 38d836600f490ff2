import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import quiet, run_one
from hypothesis import given
from hypothesis import strategies as st
from presentation import assert_presentable

import cosim
from cosim.agents.batteries import BatterySpec
from cosim.methods.battery_log.fitting import fit
from cosim.methods.battery_log.log import Log
from cosim.methods.battery_log.replay import Replay, errors, replay
from cosim.methods.battery_log.settings import Settings

BATTERY = {"capacity_kwh": 100, "power_kw": 40, "initial_soc": 0.5}
TABLE_KW = [5, 20, 40]
CHARGE = [0.85, 0.96, 0.93]
DISCHARGE = [0.82, 0.95, 0.91]
COLUMNS = {"set_point": "set kW", "power": "AC kW", "charge": "SoC %"}


def true_log(rows=1200, seed=0, minutes=2, levels_kw=(5, 12, 20, 30, 40)):
    """From a battery written out here, which runs into both of its limits."""
    rng = np.random.default_rng(seed)
    set_kw = np.repeat(rng.choice([0, *levels_kw, *(-kw for kw in levels_kw)], rows // 20), 20).astype(float)
    power_kw = np.zeros(rows)
    energy_kwh = np.full(rows + 1, 50.0)
    for row, kw in enumerate(set_kw):
        stored = np.interp(kw, TABLE_KW, CHARGE) if kw > 0 else 1 / np.interp(-kw, TABLE_KW, DISCHARGE)
        energy_kwh[row + 1] = np.clip(energy_kwh[row] + kw * stored * minutes / 60, 10, 90)
        power_kw[row] = (energy_kwh[row + 1] - energy_kwh[row]) / stored / (minutes / 60)
    return Log(np.arange(rows + 1) * minutes / 60, set_kw, power_kw, energy_kwh, np.ones(rows, bool))


def noisy(log, seed, power_kw=0.2, charge_kwh=0.2):
    rng = np.random.default_rng(seed)
    measured_kw = log.power_kw + rng.normal(0, power_kw, len(log.power_kw))
    measured_kwh = log.energy_kwh + rng.normal(0, charge_kwh, len(log.energy_kwh))
    return Log(log.edges_h, log.set_kw, measured_kw, measured_kwh, log.is_whole)


def as_frame(log):
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta((3600 * log.edges_h[:-1]).round(), unit="s")
    return pd.DataFrame({"time": times, "set kW": log.set_kw, "AC kW": log.power_kw, "SoC %": log.energy_kwh[:-1]})


@pytest.fixture
def study(tmp_path):
    def run(frame, batteries=(BATTERY,), **keys):
        frame.to_csv(tmp_path / "log.csv", index=False)
        table = {"kind": "battery-log", "file": str(tmp_path / "log.csv"), "table_kw": TABLE_KW} | COLUMNS | keys
        return cosim.study({"batteries": list(batteries), "study": table}, workers=1)

    return run


def assert_exact(findings):
    """To the four digits that are saved. A row that a limit cuts very short, or barely, stays in the fit."""
    assert findings.tables["efficiency"].efficiency.tolist() == pytest.approx(CHARGE + DISCHARGE, abs=5e-5)
    assert findings.tables["errors"].iloc[0, 1:].max() < 0.02


def test_a_known_table_is_recovered_from_a_noisy_log(study):
    findings = study(as_frame(noisy(true_log(rows=4000), seed=1)))
    assert_presentable(findings)
    assert findings.tables["efficiency"].efficiency.tolist() == pytest.approx(CHARGE + DISCHARGE, abs=0.012)
    fitted, as_given, lossless, unseen = findings.tables["errors"].charge_mape_percent
    assert max(fitted, unseen) < 1.5 < as_given < lossless


@pytest.mark.slow
@pytest.mark.parametrize(("power_kw", "charge_kwh"), [(0.05, 0.3), (0.4, 0.02)])
def test_the_intervals_are_neither_too_narrow_nor_too_wide(power_kw, charge_kwh):
    log = true_log()
    settings = Settings(file="log.csv", table_kw=TABLE_KW, **COLUMNS)
    scores = []
    for seed in range(10):
        points = fit(BatterySpec(**BATTERY), noisy(log, seed, power_kw, charge_kwh), settings).points
        pairs = zip(points, CHARGE + DISCHARGE, strict=True)
        scores += [1.96 * (point.efficiency - true) / point.half_width for point, true in pairs]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.35


@pytest.mark.slow
def test_the_fitted_battery_does_in_a_run_what_the_log_did(study):
    log = true_log(rows=720, seed=3)
    findings = study(as_frame(log))
    assert_exact(findings)
    scenario = quiet(step_minutes=2, **tomllib.loads(findings.files["battery.toml"]))
    seen_kwh = []

    def follow(view):
        seen_kwh.append(view.batteries.energy_kwh[0])
        return cosim.SetPoints(batteries_kw=log.set_kw[view.step])

    run_one(scenario, follow)
    assert seen_kwh == pytest.approx(log.energy_kwh[:-1], abs=1e-6)


@pytest.mark.slow
def test_other_units_signs_and_stamps_give_the_same(study):
    log = true_log(minutes=1.5)
    frame = pd.DataFrame({"time": as_frame(log).time + pd.Timedelta(seconds=90)})
    frame = frame.assign(asked=-1000 * log.set_kw, got=-1000 * log.power_kw, level=log.energy_kwh[1:] / 100)
    columns = {"set_point": "asked", "power": "got", "charge": "level"}
    assert_exact(study(frame, **columns, positive="discharging", power_unit="W", charge_unit="share", stamp="end"))


@pytest.mark.slow
def test_gaps_blanks_and_rare_readings_of_the_charge(study):
    frame = as_frame(true_log())
    frame.loc[frame.index % 3 > 0, "SoC %"] = np.nan
    frame.loc[700:730, "AC kW"] = np.nan
    findings = study(frame.drop(range(205, 290)))
    assert_exact(findings)
    notices = " ".join(findings.notices)
    assert "Gaps of over 10 minutes are left out: 1, the first after 2024-05-01 06:48" in notices
    assert "without a set-point or a power are left out: 31" in notices


@pytest.mark.slow
def test_the_rows_of_a_table_follow_the_set_points(study):
    findings = study(as_frame(true_log(levels_kw=TABLE_KW)), table_kw=None)
    assert findings.tables["efficiency"].power_kw.tolist() == 2 * TABLE_KW
    assert_exact(findings)


def test_what_the_log_cannot_tell_is_said(study):
    log = true_log(levels_kw=[12])
    frame = as_frame(log)
    frame.loc[log.set_kw < 0, "AC kW"] = np.nan
    notices = " ".join(study(frame).notices)
    assert "shows no discharge" in notices
    assert "charge efficiency at 40 kW is left out" in notices
    assert "charge efficiency at 5, 20 kW is uncertain" in notices


@pytest.mark.slow
def test_a_wrong_capacity_is_doubted(study):
    findings = study(as_frame(true_log()), batteries=[BATTERY | {"capacity_kwh": 125}])
    assert any("Check capacity_kwh" in notice for notice in findings.notices)


def test_the_errors_of_a_small_case():
    log = Log(np.arange(4.0), np.zeros(3), np.array([11, -18, 3.0]), np.array([0, 51, np.nan, 21.0]), np.ones(3, bool))
    found = errors(BatterySpec(**BATTERY), log, Replay(np.array([10, -20, 0.0]), np.array([50, 30, 20.0])))
    assert found == pytest.approx(
        {
            "charge_mape_percent": (2 + 5) / 2,
            "power_mape_percent": 10,
            "charge_rmse_percent": 1,
            "charge_worst_percent": 1,
            "power_rmse_kw": (14 / 3) ** 0.5,
        }
    )


@given(st.lists(st.floats(-80, 80), min_size=1, max_size=30))
def test_a_replay_keeps_its_limits_and_makes_no_energy(set_kw):
    rows = len(set_kw)
    log = Log(np.arange(rows + 1.0), np.array(set_kw), np.zeros(rows), np.full(rows + 1, 50.0), np.ones(rows, bool))
    model = replay(BatterySpec(**BATTERY, charge_efficiency=list(zip(TABLE_KW, CHARGE, strict=True))), log)
    assert (np.abs(model.energy_kwh - 50) <= 40).all()
    assert (np.abs(model.power_kw) <= 40).all()
    assert (np.diff(model.energy_kwh, prepend=50) <= model.power_kw + 1e-8).all()


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda frame: frame, {"positive": "discharging"}, "charge falls where it should rise"),
        (lambda frame: frame.assign(**{"set kW": -frame["set kW"]}), {}, "runs against its set-points"),
        (lambda frame: frame.assign(**{"AC kW": 1000 * frame["AC kW"]}), {}, "rated 40 kW"),
        (lambda frame: frame.assign(**{"SoC %": frame["SoC %"] / 100}), {}, "for each kWh of power"),
        (lambda frame: frame, {"charge_unit": "share"}, "comes to 5000 kWh"),
        (lambda frame: frame.rename(columns={"SoC %": "SoC"}), {"charge": "SoC"}, "Set charge_unit"),
        (lambda frame: frame.rename(columns={"AC kW": "AC"}), {"power": "AC"}, "Set power_unit"),
        (lambda frame: frame, {"power": "set kW"}, "three different columns"),
        (lambda frame: frame, {"power": "DC kW"}, "Did you mean 'AC kW'"),
        (lambda frame: frame.head(4), {}, "longer log"),
        (lambda frame: frame, {"batteries": []}, "it has no battery"),
        (lambda frame: frame, {"batteries": [BATTERY | {"name": "a"}, BATTERY | {"name": "b"}]}, "study.battery"),
    ],
)
def test_a_log_that_cannot_be_of_this_battery_is_refused(study, change, keys, message):
    with pytest.raises(cosim.InputError, match=message):
        study(change(as_frame(true_log(rows=200))), **keys)
