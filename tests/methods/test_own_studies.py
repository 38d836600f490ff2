import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import quiet

import cosim

SOURCE = """\
import cosim

class Bills(cosim.Study):
    prices: list[float] = [1]

    def run(self, job):
        findings = cosim.Findings("bills")
        runs = [job.run(["uncontrolled"], overrides={"series.price.value": price}) for price in self.prices]
        findings.add_table("bills", "By price", {"cost": [run.table.cost[0] for run in runs]})
        findings.add_table("summary", "The last", runs[-1].summary(), printed=False)
        findings.verdict.append(f"Powers: {job.map('powers', pow, 2, [3, 1, 2])}.")
        return findings
"""
SCENARIO = """\
days = 1
replications = 1
series = { price = { kind = "constant", value = 0 }, load = { kind = "constant", value = 1 } }
loads = [{ peak_kw = 10 }]
study = { kind = "KIND", prices = [0.5, 2] }
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "bills-1.dist-info").mkdir(parents=True)
    (site / "bills-1.dist-info/METADATA").write_text("Name: bills\nVersion: 1\n")
    (site / "bills-1.dist-info/entry_points.txt").write_text("[cosim.studies]\nbills = bills_package:Bills\n")
    (site / "bills_package.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(site)
    yield
    sys.modules.pop("bills_package", None)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["bills", "bills_package.py:Bills"])
def test_a_users_study_runs_and_is_saved(kind, installed, cli):
    Path("site/own.toml").write_text(SCENARIO.replace("KIND", kind))
    code, out, err = cli("study", "site/own.toml", "--workers", 1, "--set", "days=2", "--out", "found")
    assert code == 0, err
    assert "Powers: [8, 2, 4]." in out
    assert pd.read_csv("found/bills.csv")["cost"].tolist() == pytest.approx([240, 960])
    assert list(pd.read_csv("found/summary.csv"))[:3] == ["policy", "metric", "mean"]
    assert json.loads(Path("found/findings.json").read_text())["scenario"]["study"]["prices"] == [0.5, 2]


def test_an_installed_study_is_listed_and_its_settings_are_checked(installed, cli):
    assert json.loads(cli("list", "--json")[1])["studies"]["bills"] == "Installed: bills_package:Bills"
    assert "bills_package" not in sys.modules
    with pytest.raises(cosim.InputError, match=r"study\.price: unknown key. Did you mean 'prices'"):
        cosim.study(quiet(study={"kind": "bills", "price": 1}))
    with pytest.raises(cosim.InputError, match=r"study\.kind: 'bils' is not known. Did you mean 'bills'"):
        cosim.study(quiet(study={"kind": "bils"}))


def returning(findings):
    class Own(cosim.Study):
        def run(self, job):
            return findings

    return Own


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (dict, "not a subclass of cosim.Study"),
        (cosim.Study, "no method run"),
        (returning(None), "Return a cosim.Findings"),
        (returning(cosim.Findings("", verdict="Good.")), "list of sentences"),
        (returning(cosim.Findings("", files={"a/b.txt": ""})), "cannot name a file"),
        (returning(cosim.Findings("", files={"report.html": ""})), "saved under this name"),
        (returning(cosim.Findings("", tables={"bare": pd.DataFrame()})), "add_table"),
        (returning(cosim.Findings("", figures={"axes": 1})), "no matplotlib Figure"),
    ],
)
def test_a_bad_study_gets_a_clear_error(kind, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.study(quiet(study={"kind": kind}))
