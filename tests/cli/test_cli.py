import json
import subprocess
import sys
from pathlib import Path

import pytest

QUICK = ("--replications", 2, "--days", 1, "--workers", 1)
POLICY = """
import cosim

class Mine(cosim.Policy):
    def decide(self, view):
        print("noise")
        return cosim.SetPoints(batteries_kw=1)

def broken(view):
    raise ValueError("oops")
"""


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "cosim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "numba", "pandapower", "h5py"}


def test_run_then_compare(cli):
    code, out, _ = cli("run", "ieee69", *QUICK, "--out", "r.h5", "--json")
    ran = json.loads(out)
    assert code == 0
    for metric in ("cost", "losses_kwh", "v_min_pu", "voltage_violation_hours", "peak_import_kw", "ev_unmet_kwh"):
        figures = ran["policies"]["volt-watt"][metric]
        assert figures["ci_low"] <= figures["mean"]
        if figures["ci_high"] is None:  # too few events were seen
            assert 0 < figures["chance_at_most"] <= 1
        else:
            assert figures["mean"] <= figures["ci_high"]
    assert json.loads(cli("compare", "r.h5", "--json")[1]) == ran
    assert "difference from volt-watt" in cli("compare", "r.h5", "--baseline", "volt-watt")[1]
    assert cli("run", "ieee69", *QUICK, "--out", "r.h5")[0] == 2


def test_a_policy_file_runs_on_workers_and_its_prints_stay_out_of_the_json(cli):
    Path("agents.py").write_text(POLICY)
    _, out, err = cli("run", "microgrid", *QUICK, "--workers", 2, "--policy", "agents.py:Mine", "--json")
    assert list(json.loads(out)["policies"]) == ["Mine"]
    assert "microgrid: 2/2" in err


def test_an_installed_policy_is_found_by_its_entry_point(cli, monkeypatch, tmp_path):
    Path("their_policies.py").write_text(POLICY)
    (info := Path("theirs-1.dist-info")).mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cosim.policies]\ntrickle = their_policies:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "trickle" in cli("list")[1]
    assert "trickle" in json.loads(cli("run", "microgrid", *QUICK, "--policy", "trickle", "--json")[1])["policies"]


def test_new_writes_a_scenario_that_runs_and_keeps_an_existing_one(cli):
    assert cli("new", "mine")[0] == 0
    assert cli("run", "mine.toml", *QUICK, "--set", "vehicles.home.count=5")[0] == 0
    assert cli("new", "mine")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["run", "ieee96"], 2, "Did you mean 'ieee69'?"),
        (["run", "bad.toml"], 2, "line 2"),
        (["run", "microgrid", "--set", "days=-1"], 2, "days: should be greater than 0"),
        (["run", "microgrid", "--policy", "p.py:Mien"], 2, "Did you mean 'Mine'?"),
        (["compare", "bad.toml"], 2, "not a results file"),
        (["run", "microgrid", *QUICK, "--policy", "p.py:broken"], 1, "'broken' failed in replication 0"),
    ],
)
def test_errors_have_an_exit_code_and_no_traceback(cli, arguments, code, words):
    Path("bad.toml").write_text("days = 1\nseed = = 2")
    Path("p.py").write_text(POLICY)
    exit_code, _, err = cli(*arguments)
    assert exit_code == code
    assert words in err
    assert "Traceback" not in err
