import re

import pytest
from helpers import battery, quiet

import cosim
from cosim.runs import progress


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("terminal") / "run.h5"
    return path, cosim.run("ieee69", replications=6, days=1, workers=1, out=path)


def test_a_run_prints_its_answer_first_and_one_table_on_one_screen(cli, saved):
    path, results = saved
    _, out, _ = cli("compare", path)
    lines = out.splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 100
    assert lines[1].startswith(f"Recommended: {results.recommended}")
    assert sum(set(line) == {"─"} for line in lines) == 1
    assert [line.split()[1] for line in lines if line.startswith("x ")] == list(results._judgement.faults)
    (row,) = [line for line in lines if line.startswith(f"* {results.recommended}")]
    cost = results.table.query("policy == @results.recommended").cost.mean()
    assert row.split()[2] == f"{cost:,.0f}"


def test_the_short_form_leaves_out_only_rankings(cli, saved):
    path, results = saved
    short, whole = (" ".join(cli("compare", path, *flags)[1].split()) for flags in ([], ["--all-metrics"]))
    assert all(sentence in whole for sentence in results._verdict())
    left_out = [sentence for sentence in results._verdict() if sentence not in short]
    assert left_out and all(re.match("Losses:|Voltage violations:|Peak import:", sentence) for sentence in left_out)
    assert "battery cycles" in whole and "battery cycles" not in short


def test_the_table_leads_with_what_the_scenario_minimises_and_skips_what_one_bus_lacks(cli):
    scenario = quiet(batteries=[battery()], loads=[{"peak_kw": 5}], requirements={"minimise": "peak_import_kw"})
    cosim.run(scenario, ["uncontrolled", "self-consumption"], workers=1, out="one.h5")
    header = next(line for line in cli("compare", "one.h5")[1].splitlines() if "Δ" in line)
    assert re.split(r"\s{2,}", header.strip())[:3] == ["peak import", "Δ peak import", "cost"]
    assert "losses" not in header and "voltage" not in header


def test_lists_and_help_are_whole_plain_text(cli):
    assert not re.search(r"\]\(|`|\.md|Built in", cli("list")[1])
    commands = " ".join(cli("--help")[1].partition("Commands:")[2].split())
    assert "..." not in commands and "and say which is better." in commands


def test_a_scenario_is_listed_before_its_variants(cli):
    names = [line.split()[0] for line in cli("list")[1].splitlines() if line.strip()]
    assert names.index("smartpark") + 1 == names.index("smartpark-week")
    assert names.index("ieee69") + 1 == names.index("ieee69-weather")


def test_a_log_gets_the_time_left_at_the_mean_pace(monkeypatch, capsys):
    clock = {"s": 0.0}
    monkeypatch.setattr(progress, "monotonic", lambda: clock["s"])
    with progress.progress_bar("town", 100, shown=True) as advance:
        for clock["s"], pieces in ((1, 10), (60, 15), (61, 25), (100, 30), (120, 20)):
            advance(pieces)
    assert capsys.readouterr().err.splitlines() == [
        "town: 25/100, about 3 min left",
        "town: 80/100, about 25 s left",
        "town: 100/100, done in 2 min",
    ]
