import re
from pathlib import Path

import pytest
from helpers import battery, quiet, run_one

import cosim


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"batteries": [battery(bus=70)]}, "batteries[0].bus: the feeder has no bus '70'. Did you mean '69'?"),
        ({"batteries": [battery(min_sco=0)]}, "batteries[0].min_sco: unknown key. Did you mean 'min_soc'?"),
        ({"batteries": [battery(capacity_kwh=-5)]}, "batteries[0].capacity_kwh: should be greater than 0"),
        ({"batteries": [battery(charge_efficiency=[[1, 1.02]])]}, "less than or equal to 1"),
        ({"batteries": battery()}, "[[batteries]]"),
        ({"vehicle": []}, "Did you mean 'vehicles'?"),
        ({"series": {"price": {"mean_kwh": 1}}}, "Did you mean 'mean_per_kwh'?"),
        ({"turbines": [{"model": "changling-gw1"}]}, "Did you mean 'changling-gw"),
        ({"network": {"feeder": "ieee96"}}, "Did you mean 'ieee69'?"),
        ({"policies": ["peak-shave"]}, "Did you mean 'peak-shaving'?"),
        ({"policies": ["least-laxity"], "policy": {"least-laxity": {"limit": 1}}}, "Did you mean 'limit_kw'?"),
        ({"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'?"),
        ({"format_version": 99}, "Upgrade"),
    ],
)
def test_bad_input_is_refused_with_the_nearest_valid_choice(tables, words):
    with pytest.raises(cosim.InputError, match=re.escape(words)):
        cosim.run(quiet(network={"feeder": "ieee69"}) | tables, workers=1)


def test_a_file_extends_another_and_its_paths_are_relative_to_it(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/p.csv").write_text("t,EUR/MWh\n2024-01-01 00:00,100\n2024-01-01 12:00,300\n")
    text = "extends = 'microgrid'\ndays = 1\nwarmup_days = 0\ndraw_weeks = false\n[series.price]\nfile = 'data\\p.csv'"
    (tmp_path / "mine.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    results = cosim.run(tmp_path / "mine.toml", ["uncontrolled"], replications=1)
    assert results.trace("uncontrolled").price.mean() == pytest.approx(0.2 + 0.05)


def test_overrides_pick_tables_by_number_name_or_star():
    scenario = quiet(loads=[{"name": "a", "peak_kw": 1}, {"name": "b", "peak_kw": 2}])
    for key, total_kw in (("loads.0.peak_kw", 12), ("loads.b.peak_kw", 11), ("loads.*.peak_kw", 20)):
        assert run_one(scenario, overrides={key: 10}).peak_import_kw == pytest.approx(total_kw)


@pytest.mark.slow
def test_a_scenario_of_format_1_runs():
    results = cosim.run(Path(__file__).parents[1] / "fixtures/scenario-1.toml", workers=1)
    assert results.table.policy.unique().tolist() == ["uncontrolled", "eager"]
    assert results.table.notna().all(axis=None)
