import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from helpers import quiet, run_one
from presentation import assert_presentable

import cosim
from cosim.agents.changling import CHANGLING
from cosim.scenario.bundled import bundled_records, bundled_scenarios

SHORT = {"validation.simulation_hours": 20_000}


@pytest.mark.slow
def test_changling_gives_the_known_errors_of_the_diffusion(cli):
    # These three share one battery, so it is swept over the loads only once. The manual's example runs all eight.
    cases = tomllib.loads(bundled_scenarios()["changling"].read_text("utf-8"))["validation"]["cases"]
    chosen = ", ".join(f'{{name = "{cases[at]["name"]}", drain_kw = {cases[at]["drain_kw"]}}}' for at in (0, 3, 5))
    changes = [f"--set=validation.cases=[{chosen}]", "--set=validation.simulation_hours=20000"]
    code, out, _ = cli("validate", "changling", "--json", *changes, "--workers=1")
    errors = {row["case"]: row for row in json.loads(out)["tables"]["errors"]}
    assert (code, len(errors)) == (0, 3)
    for case, error in (
        ("D 12, efficiency 0.8", 0.023),
        ("D 11, efficiency 0.9", 0.054),
        ("D 10, efficiency 0.9", 0.198),
    ):
        assert errors[case]["diffusion_cdf_error"] == pytest.approx(error, abs=1e-3)
        assert errors[case]["simulation_cdf_error"] < 0.015
    assert errors["D 10, efficiency 0.9"]["trust_diffusion"] != "yes"
    assert {"cdf.png", "tails.png", "error-by-load.png"} <= {path.name for path in Path("changling-results").iterdir()}


def test_a_folder_with_files_is_not_written_to(cli):
    Path("kept").mkdir()
    Path("kept/errors.csv").write_text("mine")
    code, _, err = cli("validate", "changling", "--out", "kept")
    assert (code, Path("kept/errors.csv").read_text()) == (2, "mine")
    assert "--overwrite" in err


@pytest.mark.slow
def test_the_smallest_battery_just_meets_its_target():
    table = {"model": "changling-gw2"}
    scenario = {"turbines": [table], "validation": {"cases": [{"load": 0.8}], "max_spill": 0.01}}
    size_kwh = cosim.validate(scenario, overrides=SHORT, workers=1).tables["smallest-battery"].exact_kwh[0]
    sized = {"turbines": [table], "validation": {"cases": [{"load": 0.8, "capacity_kwh": size_kwh}]}}
    figures = cosim.validate(sized, overrides=SHORT, workers=1).tables["distributions"].set_index("method")
    assert figures.spilled_share["simulation"] == pytest.approx(0.01, rel=0.15)


@pytest.mark.slow
def test_the_verdict_goes_by_the_size_though_the_cdf_fits():
    turbines = [{"name": name, "model": name} for name in CHANGLING]
    validation = {"cases": [{"name": "D 12", "drain_kw": 1406.102}], "max_spill": 0.001}
    findings = cosim.validate({"turbines": turbines, "validation": validation}, overrides=SHORT, workers=1)
    row = findings.tables["errors"].iloc[0]
    own_kwh, true_kwh = (
        cosim.smallest_battery_kwh(CHANGLING.values(), 1406.102, max_spill=0.001, method=method)
        for method in ("diffusion", "exact")
    )
    assert row.diffusion_cdf_error < 0.05
    assert 0 < row.diffusion_tail_error < 1
    assert (row.trust_diffusion, row.diffusion_size_error) == ("no", pytest.approx(own_kwh / true_kwh - 1))
    assert f"cannot be trusted for: D 12 (size for the target {own_kwh / true_kwh:.3g} times" in findings.verdict[0]


@pytest.mark.slow
def test_the_diffusion_is_trusted_for_a_store_that_is_large_against_the_gusts():
    case = {"load": 1, "capacity_kwh": 3000}
    scenario = {"turbines": [{"model": "changling-gw2"}], "validation": {"cases": [case]}}
    findings = cosim.validate(scenario, overrides=SHORT, workers=1)
    assert findings.verdict[0] == "Against the exact solution, the diffusion can be trusted for: case 1."


def test_with_a_record_the_replay_sizes_and_each_model_is_checked_on_it(tmp_path):
    record = pd.read_csv(bundled_records()["la-haute-borne"], index_col=0, parse_dates=True, nrows=6 * 24 * 120)
    record = record.iloc[:, :2].resample("h").mean().dropna()
    record.to_csv(tmp_path / "farm.csv")
    periods = {"period": ["2014-01-01", "2014-03-15"], "check_period": ["2014-03-15", "2014-05-01"]}
    table = {"file": tmp_path / "farm.csv", "columns": list(record), "holding": "per-state"} | periods
    validation = {"record": table, "cases": [{"name": "a", "load": 0.8, "capacity_kwh": 20_000}], "max_spill": 0.1}
    findings = cosim.validate({"validation": validation}, overrides=SHORT, workers=1)
    assert_presentable(findings)

    fitted_kw = record[:"2014-03-14"].clip(lower=0).sum(axis=1)
    drain_kw = fitted_kw.mean() / 0.8
    sizes = findings.tables["smallest-battery"].set_index("case")
    assert sizes.record_kwh.to_numpy() == pytest.approx(cosim.smallest_battery_kwh(fitted_kw, drain_kw, max_spill=0.1))
    assert f"needs {sizes.record_kwh.iloc[0]:,.0f} kWh" in findings.verdict[0]
    assert sizes.its_spill_on_record["a, per turbine"] > sizes.its_spill_on_record["a, one process"] > 0.1
    errors = findings.tables["model-errors"].set_index(["record", "case"])
    assert len(errors) == 6
    assert errors.spill_error.abs()["fitted period"].idxmin() == "a, weather"
    fit = findings.tables["fit"]
    assert fit.mean_kw.to_numpy() == pytest.approx(fit.measured_mean_kw, rel=0.01)
    ratio = fitted_kw.var() / record[:"2014-03-14"].clip(lower=0).var().sum()
    assert any("correlated" in notice and f"{ratio:.1f} times" in notice for notice in findings.notices)
    pasted = run_one(quiet(**tomllib.loads(findings.files["weather.toml"])))
    assert pasted.renewable_kwh > 0


def test_a_store_that_a_series_feeds_is_not_validated_as_if_it_had_none():
    store = {"capacity_kwh": 100, "max_output_kw": 500}
    feeding = {"turbines": [{"model": "changling-gw2", "ces": "ces"}], "pv": [{"peak_kw": 50, "ces": "ces"}]}
    with pytest.raises(cosim.InputError, match=r"a series feeds it.*validation\.record"):
        cosim.validate({"ces": [store]} | feeding)


def test_an_unstable_case_is_named():
    scenario = {"turbines": [{"model": "changling-gw2"}], "validation": {"cases": [{"name": "slow", "drain_kw": 200}]}}
    with pytest.raises(cosim.InputError, match=r"case 'slow'.*306\.8.*200"):
        cosim.validate(scenario)
