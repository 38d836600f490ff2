from dataclasses import replace

import pytest
from helpers import hourly, quiet

import cosim
from cosim.networks.grid import Grid
from cosim.networks.pandapower_solver import PandapowerSolver

FIGURES = {"voltages": "vm_pu", "losses": "losses_kw", "import": "import_kw", "loading": "loading_percent"}


def scenario(feeder="ieee123-56", **tables):
    network = {"feeder": feeder, "line_rating_a": 400}
    return quiet(network=network, step_minutes=60, series={"load": hourly([0.4] * 12 + [0.9] * 12)}) | tables


@pytest.mark.slow_after_first
@pytest.mark.parametrize("feeder", ["ieee123-56", "ieee123-3ph"])
@pytest.mark.parametrize(
    ("quantity", "factor"), [(None, 1), ("voltages", 1.001), ("losses", 1.01), ("import", 1.001), ("loading", 1.001)]
)
def test_a_wrong_figure_is_caught_and_named(feeder, quantity, factor, monkeypatch):
    if feeder == "ieee123-3ph":
        pytest.importorskip("opendssdirect")
    solve = Grid.solve

    def faulty(*arguments):
        flow = solve(*arguments)
        return replace(flow, **{FIGURES[quantity]: getattr(flow, FIGURES[quantity]) * factor}) if quantity else flow

    monkeypatch.setattr(Grid, "solve", faulty)
    provenance = cosim.run(scenario(feeder), ["uncontrolled"], workers=1).provenance
    wrong = [quantity] if quantity else []
    assert provenance["referee"]["disputed"] == wrong
    assert [notice.rpartition("Do not trust its ")[2][:-1] for notice in provenance["notices"]] == wrong


def test_each_distinct_step_is_solved_once_and_the_highest_loading_is_among_them(monkeypatch):
    loadings = []
    solve = PandapowerSolver.solve

    def watched(*arguments):
        flow = solve(*arguments)
        loadings.append(flow.loading_percent.max())
        return flow

    monkeypatch.setattr(PandapowerSolver, "solve", watched)
    # A load beside the source takes the most current at an hour when the voltages are not extreme.
    tables = scenario(loads=[{"bus": 1, "peak_kw": 3000, "profile": "works"}])
    tables["series"]["works"] = hourly([0] * 5 + [1] + [0] * 18)
    results = cosim.run(tables, ["uncontrolled", "self-consumption"], workers=1)
    trace = results.trace("uncontrolled")
    assert trace.import_kw.idxmax() not in (trace.v_min_pu.idxmin(), trace.v_max_pu.idxmax())
    # The source has the highest voltage in every step, so that needs no step of its own.
    assert len(loadings) == results.provenance["referee"]["snapshots"] == 2
    assert max(loadings) == pytest.approx(results.table.max_loading_percent.max())


@pytest.mark.slow
def test_a_dispute_outlives_an_extension(monkeypatch, tmp_path):
    solve = Grid.solve
    with monkeypatch.context() as patch:
        patch.setattr(Grid, "solve", lambda *given: replace(solve(*given), losses_kw=solve(*given).losses_kw * 2))
        cosim.run(scenario(), ["uncontrolled"], workers=1, out=tmp_path / "r.h5")
    longer = cosim.run(scenario(), ["uncontrolled"], workers=1, out=tmp_path / "r.h5", resume=True, replications=2)
    assert "Do not trust its losses" in repr(longer)
