"""`fixtures/killed-1` is from release 0.1.0: the journal of a killed sweep, and the same run left to finish."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import battery, quiet

import cosim
from cosim.results.journal import Journal
from cosim.runs.monte_carlo import MonteCarlo

KILLED = Path(__file__).parents[1] / "fixtures" / "killed-1"
JOURNAL = Path("killed.h5.unfinished")


@pytest.fixture
def released(cli):
    """The results of the run that finished. The other files are copied to the current folder."""
    for name in (JOURNAL, "buses.csv", "lines.csv"):
        shutil.copyfile(KILLED / name, name)
    return cosim.load_results(KILLED / "whole.h5")


def rows_of(whole, counts):
    """The first replications of each point."""
    table = whole.table
    points = table["point"] if "point" in table else pd.Series(0, table.index)
    return table[table.replication < points.map(dict(enumerate(counts)))].reset_index(drop=True)


@pytest.mark.slow
def test_a_released_journal_gives_the_numbers_of_the_uninterrupted_run(cli, released):
    code, out, _ = cli("recover", JOURNAL)
    assert code == 0
    assert "1 of seer, 1 of uncontrolled" in out
    found = cosim.load_results("killed-recovered.h5")
    pd.testing.assert_frame_equal(found.table, rows_of(released, [3, 2]), check_exact=True, check_like=True)
    for key, figures in found._contents.buses.items():
        assert np.array_equal(figures, released._contents.buses[key])
    pd.testing.assert_frame_equal(found.at(1).trace("seer"), released.at(1).trace("seer"), check_exact=True)
    for fact in ("bus_names", "clairvoyant", "references", "inputs"):
        assert found.provenance[fact] == released.provenance[fact]
    for table in ("vehicles", "batteries", "policy", "policies", "seed"):
        assert found.at(1).scenario[table] == released.at(1).scenario[table]
    assert found.at(1).scenario["network"].items() >= released.at(1).scenario["network"].items()
    assert not found.at(1)._judgement.failures
    assert JOURNAL.read_bytes() == (KILLED / JOURNAL).read_bytes()


@pytest.mark.slow
def test_a_released_journal_of_a_bundled_feeder_gets_its_buses(cli):
    shutil.copyfile(KILLED.parent / "journal-1.sqlite", "r.h5.unfinished")
    assert cli("recover", "r.h5")[0] == 0
    whole = cosim.load_results(KILLED.parent / "results-1-rated.h5")
    pd.testing.assert_frame_equal(cosim.load_results("r-recovered.h5").bus_risk(), whole.bus_risk())


@pytest.mark.slow
def test_fewer_policies_keep_more_replications(cli, released):
    assert cli("recover", "killed.h5", "--policy", "seer", "--policy", "uncontrolled", "--out", "two.h5")[0] == 0
    table = cosim.load_results("two.h5").table
    assert table.policy.tolist() == (["seer"] * 3 + ["uncontrolled"] * 3) * 2
    assert "Did you mean 'seer'" in cli("recover", JOURNAL, "--policy", "ser")[2]


@pytest.mark.slow
def test_a_changed_network_does_not_lend_its_names(cli, released):
    Path("buses.csv").write_text("bus,p_kw,kv\nsource,0,0.4\nfarm,1,0.4\nmill,1,0.4\n")
    assert cli("recover", JOURNAL)[0] == 0
    assert cosim.load_results("killed-recovered.h5").provenance["bus_names"] == ["#0", "#1", "#2"]
    assert cli("report", "killed-recovered.h5")[0] == 0
    assert "there is no map" in Path("killed-recovered.html").read_text("utf-8")


def test_nothing_is_overwritten(cli, released):
    Path("killed-recovered.h5").write_text("mine")
    assert "already exists" in cli("recover", JOURNAL)[2]
    assert "names a journal" in cli("recover", JOURNAL, "--out", JOURNAL, "--overwrite")[2]
    assert Path("killed-recovered.h5").read_text() == "mine"
    assert JOURNAL.read_bytes() == (KILLED / JOURNAL).read_bytes()


def test_refusals_point_to_the_command(cli, released):
    for arguments in (["compare"], ["run", "microgrid", "--out"], ["run", "microgrid", "--resume", "--out"]):
        assert f"cosim recover {JOURNAL}" in cli(*arguments, "killed.h5")[2]


@pytest.mark.slow
def test_a_write_that_was_cut_short_is_undone_in_a_copy(cli, released):
    program = f"""
import os, sqlite3
db = sqlite3.connect("{JOURNAL}")
db.execute("PRAGMA cache_size = 1")
db.execute("UPDATE entries SET arrays = zeroblob(50000)")
os._exit(1)
"""
    subprocess.run([sys.executable, "-c", program], check=False)
    left = {path: path.read_bytes() for path in Path().glob(f"{JOURNAL}*")}
    assert left[JOURNAL] != (KILLED / JOURNAL).read_bytes()
    assert cli("recover", JOURNAL)[0] == 0
    assert cosim.load_results("killed-recovered.h5").table.cost.equals(rows_of(released, [3, 2]).cost)
    assert left == {path: path.read_bytes() for path in left}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("DELETE FROM entries", "holds no finished replication"),
        ("DELETE FROM entries WHERE (policy = 'Idle') = (replication = 0)", "Keep fewer of them with --policy"),
        ("UPDATE header SET text = '{}'", "is damaged"),
        ("DROP TABLE header", "is damaged"),
    ],
)
def test_a_journal_with_nothing_to_compare_is_refused(cli, released, change, message):
    with closing(sqlite3.connect(JOURNAL)) as database, database:
        database.execute(change)
    code, _, err = cli("recover", JOURNAL)
    assert (code, message in err) == (2, True)
    assert not list(Path().glob("*recovered*"))


def test_a_run_that_is_still_going_is_left_alone(cli):
    with closing(Journal(Path("live.h5"))):
        assert "still going" in cli("recover", "live.h5")[2]


@pytest.fixture
def stopped(cli, monkeypatch):
    """A run on measured weeks, stopped with one policy a replication ahead. Return what three replications give."""
    times = pd.date_range("2024-01-01", periods=24 * 35, freq="h")
    pd.DataFrame({"time": times, "price": np.random.default_rng(1).uniform(0.05, 0.3, len(times))}).to_csv(
        "prices.csv", index=False
    )
    scenario = quiet(
        step_minutes=60,
        network={"feeder": "ieee123-56", "line_rating_a": 400},
        batteries=[battery(bus=32)],
        series={"price": {"kind": "file", "file": "prices.csv", "price_per": "kWh"}},
    )
    policies = {"idle": "uncontrolled", "own": lambda view: cosim.SetPoints(batteries_kw=view.price - 0.1)}
    shared = {"workers": 1, "batch_size": 1, "metrics": {"twice": lambda replication: 2.0}}
    expected = cosim.run(scenario, policies, replications=3, **shared)
    record = MonteCarlo.record

    def record_and_stop(run, task, outcomes):
        record(run, task, outcomes)
        if task.replications == (3,):
            raise KeyboardInterrupt

    monkeypatch.setattr(MonteCarlo, "record", record_and_stop)
    with pytest.raises(KeyboardInterrupt):
        cosim.run(scenario, policies, replications=9, out="r.h5", **shared)
    Path("prices.csv").unlink()
    return expected


@pytest.mark.slow
def test_a_new_journal_needs_none_of_the_inputs(cli, stopped):
    assert cli("recover", "r.h5")[0] == 0
    found = cosim.load_results("r-recovered.h5")
    pd.testing.assert_frame_equal(found.table, stopped.table, check_exact=True)
    for table in ("summary", "compare", "bus_risk", "branch_risk"):
        pd.testing.assert_frame_equal(getattr(found, table)(), getattr(stopped, table)(), check_exact=True)
    assert found._contents.network_json == stopped._contents.network_json
    assert "earlier release" not in repr(found)

    with closing(sqlite3.connect("r.h5.unfinished")) as database, database:
        database.execute(
            "UPDATE entries SET arrays = zeroblob(length(arrays)) WHERE policy = 'own' AND replication = 1"
        )
    assert "1 replication(s) in the journal are damaged" in cli("recover", "r.h5", "--overwrite")[1]
    assert cosim.load_results("r-recovered.h5").table.replication.tolist() == [0, 2, 0, 2]
