from pathlib import Path

import h5py
import pandas as pd
import pytest
from helpers import battery, fixed, quiet

import cosim


@pytest.fixture(scope="module")
def results():
    scenario = quiet(batteries=[battery()], replications=2, output={"traces": ["import_kw", "vm_pu"]})
    return cosim.run(scenario, {"uncontrolled": "uncontrolled", "a/b é": fixed(batteries_kw=1)}, workers=1)


@pytest.mark.slow
def test_a_saved_run_opens_whole(results, tmp_path):
    results.save(tmp_path / "r.h5")
    loaded = cosim.load_results(tmp_path / "r.h5")
    pd.testing.assert_frame_equal(loaded.table, results.table)
    pd.testing.assert_frame_equal(loaded.trace("a/b é"), results.trace("a/b é"))
    assert (loaded.scenario, loaded.provenance) == (results.scenario, results.provenance)
    assert "pandapower" in loaded.provenance["versions"]


def test_the_stored_scenario_repeats_the_run():
    first = cosim.run("microgrid", replications=2, days=1, workers=1)
    pd.testing.assert_frame_equal(cosim.run(first.scenario, workers=1).table, first.table)


def test_nothing_is_overwritten_unasked(results, tmp_path):
    (path := tmp_path / "r.h5").write_text("mine")
    with pytest.raises(cosim.InputError, match="already exists"):
        results.save(path)
    assert path.read_text() == "mine"
    with pytest.raises(cosim.InputError, match="not a results file"):
        cosim.load_results(path)
    results.save(path, overwrite=True)
    assert [file.name for file in tmp_path.iterdir()] == ["r.h5"]


def test_a_later_format_asks_for_an_upgrade(results, tmp_path):
    results.save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(cosim.InputError, match="Upgrade"):
        cosim.load_results(tmp_path / "r.h5")


def test_a_file_of_format_1_opens():
    path = Path(__file__).parents[1] / "fixtures/results-1.h5"
    loaded = cosim.load_results(path)
    with h5py.File(path) as file:
        assert list(loaded.table) == list(file["metrics"])
        assert loaded.table.cost.tolist() == file["metrics/cost"][:].tolist()
    assert loaded.trace("eager").shape == (12, 2 + 56)
    assert len(loaded.compare()) == loaded.table.shape[1] - 2


@pytest.mark.slow
def test_a_trace_is_found_by_a_number_from_the_table():
    results = cosim.run({"days": 1}, ["uncontrolled"], replications=2, workers=1)
    last = results.table["replication"].to_numpy()[-1]
    assert results.trace("uncontrolled", last).equals(results.trace("uncontrolled", 1))
