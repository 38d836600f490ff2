import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest
from helpers import fixed, small_study
from presentation import assert_presentable

import cosim

NAME = "<script>alert(1)</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def results_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "r.h5"
    policies = {"uncontrolled": "uncontrolled", "=1+1": fixed(batteries_kw=50), "_$\\frac{<b>": "volt-watt"}
    keys = {"overrides": {"name": NAME}, "sweep": {"vehicles.home.count": [10, 40]}}
    cosim.run("ieee69", policies, days=1, replications=3, workers=1, out=path, **keys)
    return path


@pytest.fixture(scope="module")
def summary(results_file):
    return cosim.summarise(cosim.load_results(results_file))


@pytest.fixture(scope="module")
def saved(results_file, summary):
    summary.save_page(results_file.with_suffix(".html"))
    return results_file


@pytest.mark.slow
def test_the_figures_and_tables_of_a_sweep_are_fit_to_show(summary):
    assert_presentable(summary, users_text=["_$\\frac{<b>"])


@pytest.mark.slow
def test_the_page_is_self_contained_and_users_text_stays_text(saved):
    page = Page(saved.with_suffix(".html"))
    assert NAME in page.text
    assert not {"script", "link", "b", "iframe"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(sources) == 8
    assert all(source.startswith("data:image/svg") for source in sources)
    assert page.text.index("Vehicles that the feeder can host") < page.text.index("Hosting capacity")


@pytest.mark.slow
def test_the_csv_holds_every_row_and_no_formula(saved, cli):
    assert cli("report", saved, "--out", "r.csv")[0] == 0
    table = pd.read_csv("r.csv", float_precision="round_trip")
    assert "'=1+1" in set(table.policy)
    assert table.cost.tolist() == cosim.load_results(saved).table.cost.tolist()
    assert cli("report", saved, "--out", "r.csv")[0] == cli("report", saved, "--out", saved, "--overwrite")[0] == 2


def test_a_bare_run_and_an_old_file_still_get_a_page(cli):
    bare = ["--policy=uncontrolled", "--replications=1", "--days=0.1", "--set=output.traces=[]", "--out=r.h5"]
    assert cli("run", "microgrid", *bare)[0] == cli("report", "r.h5")[0] == 0
    assert "nothing to compare" in Page("r.html").text
    assert cli("report", Path(__file__).parents[1] / "fixtures/results-1.h5", "--out", "old.html")[0] == 0


def test_a_study_uses_the_same_page(tmp_path):
    findings = small_study("day-ahead-value")
    assert_presentable(findings)
    findings.save(tmp_path)
    assert findings.verdict[0] in Page(tmp_path / "report.html").text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.parametrize("width", [390, 1280])
def test_in_a_browser_every_figure_loads_and_nothing_spills_sideways(saved, width, tmp_path):
    (tmp_path / "frame.html").write_text(
        f'<iframe src="{saved.with_suffix(".html").as_uri()}" style="width: {width}px" onload="'
        "const d = contentDocument, e = d.documentElement; document.title = "
        '[e.scrollWidth <= e.clientWidth, [...d.images].every(i => i.naturalWidth > 0)]"></iframe>'
    )
    flags = "headless no-sandbox disable-gpu disable-background-networking allow-file-access-from-files dump-dom"
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}",
        tmp_path / "frame.html",
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout
    assert re.findall("<title>(.*)</title>", shown) == ["true,true"]
