"""Files that another program holds, with the errors that Python gives for them on Windows."""

import builtins
import errno
import io
import os
from pathlib import Path

import pandas as pd
import pytest
from helpers import quiet

import cosim
from cosim.results import files


@pytest.fixture
def locked(windows, cli, monkeypatch):
    """The names of the held files. Opening one gives no Windows code, only EACCES, as the C runtime drops it."""
    names = set()

    def guarded(function, count):
        def call(*arguments, **options):
            for path in arguments[:count]:
                if isinstance(path, str | Path) and Path(path).name in names:
                    raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return function(*arguments, **options)

        return call

    for module, name, count in ((io, "open", 1), (builtins, "open", 1), (os, "replace", 2), (os, "unlink", 1)):
        monkeypatch.setattr(module, name, guarded(getattr(module, name), count))
    monkeypatch.setattr(files, "_PATIENCE_S", (0, 0))
    return names


@pytest.mark.parametrize(
    "command",
    [
        "inspect prices.csv",
        "inspect prices.xlsx",
        "inspect notes.txt",
        "inspect net.json",
        "inspect case.m",
        "run mine.toml",
        "run microgrid --set network.feeder=net.xlsx",
        "compare r.h5",
        "run microgrid --overwrite --out r.h5",
    ],
)
def test_a_locked_file_is_called_locked(locked, cli, command):
    name = command.replace("=", " ").split()[-1]
    Path(name).write_text("held")
    locked.add(name)
    code, _, err = cli(*command.split())
    assert (code, f"{name} is locked" in err) == (2, True), err


def test_elsewhere_a_lack_of_permission_is_not_called_a_lock(locked, cli, monkeypatch):
    monkeypatch.setattr("cosim.foundation.system._PLATFORM", "linux")
    Path("prices.csv").touch()
    locked.add("prices.csv")
    assert "cannot be read (Permission denied)" in cli("inspect", "prices.csv")[2]


def test_one_locked_table_costs_no_finding(locked):
    findings = cosim.Findings("A study")
    for name in ("first", "second"):
        findings.add_table(name, "A table", {"kw": [1]})
    findings.save("out")
    for table in findings.tables.values():
        table["kw"] = 2
    locked.add("first.csv")
    with pytest.raises(cosim.InputError, match=r"first\.csv is locked.*This result is in out.first-") as caught:
        findings.save("out", overwrite=True)
    locked.clear()
    (aside,) = Path("out").glob("first-*.csv")
    assert str(aside) in str(caught.value)
    assert [pd.read_csv(path).kw[0] for path in ("out/first.csv", aside, "out/second.csv")] == [1, 2, 2]
    assert not list(Path("out").glob(".*"))


@pytest.mark.slow
def test_a_file_that_is_opened_during_a_run_costs_no_replication(locked):
    cosim.run(quiet(), ["uncontrolled"], workers=1, out="r.h5")
    before = Path("r.h5").read_bytes()
    with pytest.raises(cosim.InputError, match=r"r\.h5 is locked"):
        cosim.run(quiet(), {"opener": lambda view: locked.add("r.h5")}, workers=1, out="r.h5", overwrite=True)
    locked.clear()
    (aside,) = Path().glob("r-*.h5")
    assert cosim.load_results(aside).table.policy.tolist() == ["opener"]
    assert Path("r.h5").read_bytes() == before


def test_a_passing_lock_is_waited_out(locked, monkeypatch):
    Path("a.txt").write_text("old")
    locked.add("a.txt")
    monkeypatch.setattr(files, "_PATIENCE_S", (0.01,))
    monkeypatch.setattr(files.time, "sleep", lambda pause_s: pause_s and locked.clear())
    files.write_text("new", Path("a.txt"), overwrite=True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.txt", "new")]


def test_a_journal_that_cannot_be_removed_fails_no_run(locked):
    locked.add("r.h5.unfinished")
    assert len(cosim.run(quiet(), ["uncontrolled"], workers=1, out="r.h5").table) == 1


def test_a_colon_in_a_name_is_refused_before_the_run(windows, cli):
    assert "no colon" in cli("run", "microgrid", "--out", "run 12:30.h5")[2]
