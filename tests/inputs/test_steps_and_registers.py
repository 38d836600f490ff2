"""Records whose step changes, and meters that give a running total."""

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.inputs.meters import MeterSpec
from cosim.inputs.sampling import even_samples
from cosim.scenario.wind_records import WindFitSpec

FINE = pd.date_range("2024-01-01", periods=120, freq="10min")
COARSE = pd.date_range("2024-01-01 20:00", periods=60, freq="20min")
POWER_KW = pd.Series(np.random.default_rng(1).uniform(0, 900, 180), FINE.append(COARSE))
HOURS = np.repeat([1 / 6, 1 / 3], [120, 60])


def test_a_step_that_doubles_keeps_its_energy():
    with pytest.warns(cosim.AccuracyWarning, match="step is 20 minutes, and not 10"):
        even_kw, step_hours = even_samples(POWER_KW)
    assert even_kw.notna().all()
    assert even_kw.sum() * step_hours == pytest.approx(POWER_KW @ HOURS)


def test_a_few_missing_rows_stay_gaps():
    assert even_samples(POWER_KW[:120].drop(FINE[[5, 7, 9, 50]]))[0].isna().sum() == 4


def test_a_fit_counts_the_time_of_the_longer_steps():
    with pytest.warns(cosim.AccuracyWarning):
        fitted = cosim.fit_mmrp(POWER_KW, 2)
    by_hand = cosim.fit_mmrp(POWER_KW.reindex(pd.date_range(FINE[0], periods=240, freq="10min")).ffill(), 2)
    assert fitted.as_table() == by_hand.as_table()


def test_a_wind_record_of_energy_is_divided_by_each_rows_own_step(tmp_path):
    (POWER_KW * HOURS).rename("kWh").to_csv(tmp_path / "f.csv")
    with pytest.warns(cosim.AccuracyWarning, match="year has no effect"):
        record_kw = WindFitSpec(file=tmp_path / "f.csv", year=2020).read()
    np.testing.assert_allclose(record_kw["kWh"], POWER_KW)


def meter(folder, values_kwh):
    times = pd.date_range("2024-01-01", periods=len(values_kwh), freq="h")
    pd.Series(values_kwh, times, name="House [kWh]").to_csv(folder / "f.csv")
    return MeterSpec(file=folder / "f.csv").read("UTC").record_of(0)


@pytest.mark.parametrize(("first_kwh", "top_kwh"), [(99_950, 100_000), (0, 100)])
def test_a_register_that_rolls_over_is_refused_and_its_differences_are_read(first_kwh, top_kwh, tmp_path):
    used_kwh = np.random.default_rng(2).uniform(0.2, 2, 400)
    register_kwh = (first_kwh + used_kwh.cumsum()) % top_kwh
    with pytest.raises(cosim.InputError, match=r"running total.*empty where the register rolls over"):
        meter(tmp_path, register_kwh)
    differences = np.diff(register_kwh)
    rolls = differences < 0
    record = meter(tmp_path, np.where(rolls, np.nan, differences))
    np.testing.assert_allclose(record.values[~rolls], used_kwh[1:][~rolls])


def test_a_load_that_climbs_through_each_day_is_no_register(tmp_path):
    assert meter(tmp_path, np.arange(96.0) % 24).values.max() == 23
