"""Files that the first release wrote. Never write them again: later releases must still read them."""

import json
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import battery, quiet, run_one

import cosim
from cosim.results.journal import journal_path

FIXTURES = Path(__file__).parents[1] / "fixtures"
RATED = FIXTURES / "results-1-rated.h5"


def test_a_results_file_opens_whole():
    results = cosim.load_results(RATED)
    with h5py.File(RATED) as file:
        assert results.scenario == json.loads(file["scenario"][()])
        assert results.provenance == json.loads(file["provenance"][()])
        assert list(results.table) == list(file["metrics"])
        for metric in results.table.columns[1:]:
            assert results.table[metric].tolist() == file["metrics"][metric][:].tolist()
        trace = results.trace("price-threshold", 1)
        assert trace.import_kw.tolist() == file["traces/1/1/import_kw"][:].tolist()
        assert np.array_equal(trace.filter(like="vm_pu "), file["traces/1/1/vm_pu"])
        hours = file["buses/0"][:2, 0].mean(axis=0)
    assert hours.any()
    assert results.bus_risk().loc["uncontrolled"].violation_hours.tolist() == hours.tolist()


@pytest.mark.slow
def test_a_results_file_says_what_it_lacks(cli):
    results = cosim.load_results(RATED)
    with pytest.raises(cosim.InputError, match="lacks branch_risk"):
        results.branch_risk()
    assert "Worst bus: " in repr(results)
    assert "Every branch" not in repr(results)
    results.save("again.h5")
    document = json.loads(cli("compare", "again.h5", "--json")[1])
    assert "branch_risk" not in document
    assert cli("report", RATED, "--out", "old.html")[0] == 0
    for text in (repr(results), document["notices"][0], cli("compare", RATED)[1], Path("old.html").read_text()):
        assert "lacks branch_risk" in text
    assert "lacks bus_risk, branch_risk" in repr(cosim.load_results(FIXTURES / "results-1.h5"))


@pytest.mark.parametrize("left", ["results", "journal"])
def test_a_released_run_is_not_mixed_with_new_replications(left, tmp_path):
    out = tmp_path / "r.h5"
    source = RATED if left == "results" else FIXTURES / "journal-1.sqlite"
    copy = shutil.copy(source, out if left == "results" else journal_path(out))
    with pytest.raises(cosim.InputError, match="an earlier release wrote it"):
        cosim.run(cosim.load_results(RATED).scenario, replications=3, workers=1, out=out, resume=True)
    assert list(tmp_path.iterdir()) == [copy]
    assert copy.read_bytes() == source.read_bytes()


@pytest.mark.slow
def test_a_scenario_keeps_its_results():
    table = cosim.run(FIXTURES / "scenario-1.toml", workers=1).table
    assert table.cost.tolist() == pytest.approx([2702.809845, 2953.851536, 2709.489960, 2958.586878])
    assert table.losses_kwh.tolist() == pytest.approx([235.742471, 289.383639, 245.374770, 294.830524])


def test_a_controller_opens_whole(tmp_path):
    path = FIXTURES / "controller-1.toml"
    controller = cosim.FuzzyController.read(path)
    shares = controller.power_share([20, -10, 3], [0.8, 0.2, 0.5], [0.15, 0.09, 0.19])
    assert shares == pytest.approx([-0.66666288, 0.63076123, -0.24338947])
    controller.save(tmp_path / "again.toml")
    assert tomllib.loads((tmp_path / "again.toml").read_text()) == tomllib.loads(path.read_text())
    assert run_one(quiet(batteries=[battery()], loads=[{"peak_kw": 20}]), str(path)).battery_cycles > 0
