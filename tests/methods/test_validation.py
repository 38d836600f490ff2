import json
from pathlib import Path

import pytest
from helpers import quiet, run_one

import cosim

SHORT = {"validation.simulation_hours": 20_000}


def test_changling_gives_the_known_errors_of_the_diffusion(cli):
    code, out, _ = cli("validate", "changling", "--json", "--set=validation.simulation_hours=20000", "--workers=1")
    errors = {row["case"]: row for row in json.loads(out)["tables"]["errors"]}
    assert (code, len(errors)) == (0, 8)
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


def test_the_smallest_battery_just_meets_its_target():
    table = {"model": "changling-gw2"}
    scenario = {"turbines": [table], "validation": {"cases": [{"load": 0.8}], "max_spill": 0.01}}
    size_kwh = cosim.validate(scenario, overrides=SHORT, workers=1).tables["smallest-battery"].exact_kwh[0]
    sized = {"turbines": [table], "validation": {"cases": [{"load": 0.8, "capacity_kwh": size_kwh}]}}
    figures = cosim.validate(sized, overrides=SHORT, workers=1).tables["distributions"].set_index("method")
    assert figures.spilled_share["simulation"] == pytest.approx(0.01, rel=0.15)


def test_la_haute_borne_sets_the_model_s_error_apart_and_warns_of_correlation():
    findings = cosim.validate("la-haute-borne", overrides=SHORT, workers=1)
    fit, errors = findings.tables["fit"], findings.tables["model-errors"].set_index(["case", "record"])
    assert fit.mean_kw.to_numpy() == pytest.approx(fit.measured_mean_kw, rel=0.01)
    spill = errors.xs("fitted period", level="record")
    assert spill.model_spill["4 MWh, per turbine"] < spill.model_spill["4 MWh, one process"]
    assert any("correlated" in notice and "3.8 times" in notice for notice in findings.notices)


def test_a_fitted_turbine_runs_in_any_scenario_at_the_record_s_mean():
    fit = {"file": "la-haute-borne", "columns": ["R80711_kw"], "holding": "per-state"}
    metrics = run_one(quiet(turbines=[{"fit": fit}], days=2000, step_minutes=60))
    record = cosim.read_series(Path(__file__).parents[2] / "scenarios/data/la-haute-borne.csv.gz", "R80711_kw")
    assert metrics.renewable_kwh / 48_000 == pytest.approx(record.clip(lower=0).mean(), rel=0.05)


def test_an_unstable_case_is_named():
    scenario = {"turbines": [{"model": "changling-gw2"}], "validation": {"cases": [{"name": "slow", "drain_kw": 200}]}}
    with pytest.raises(cosim.InputError, match=r"case 'slow'.*306\.8.*200"):
        cosim.validate(scenario)
