import logging
import re
import shutil
import warnings
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure
from presentation import figure_faults

import cosim
from cosim.report import style
from cosim.report.pictures import picture

NAME = "_$\\frac{<b>&$"
ALL = ["png", "svg", "pdf"]


def drawn(name=NAME, top=1.0):
    figure, (axes,) = style.panels("A caption", height=1.5)
    axes.plot([0, top / 2, top], [top, top + 1, top + 3], label=style.plain(name))
    style.label(axes, "time, h", "power, kW")
    style.legend(figure)
    return cosim.Findings("A title", figures={"plot": figure})


def svg_texts(content):
    return [text.text.strip() for text in ElementTree.fromstring(content).iter("{http://www.w3.org/2000/svg}text")]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_each_format_keeps_text_as_text_repeats_and_leaves_matplotlib_alone(tmp_path, monkeypatch):
    before = dict(matplotlib.rcParams.copy())
    for seconds in ("0", "1000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", seconds)  # matplotlib's clock
        drawn().save(tmp_path / seconds, formats=ALL)
    files = contents(tmp_path / "0")
    assert files == contents(tmp_path / "1000000")
    assert dict(matplotlib.rcParams.copy()) == before
    assert {NAME, "power, kW"} <= set(svg_texts(files["plot.svg"]))
    assert b"/FontFile2" in files["plot.pdf"]
    assert b"/Type3" not in files["plot.pdf"]
    assert files["plot.png"].startswith(b"\x89PNG")


def test_png_is_the_default_and_nothing_is_replaced_unasked(tmp_path):
    findings = cosim.Findings("A title", figures={"plot": Figure((1, 1))})
    findings.save(tmp_path)
    assert set(contents(tmp_path)) == {"plot.png", "findings.json", "report.html"}
    with pytest.raises(cosim.InputError, match="not empty"):
        findings.save(tmp_path, formats="svg")
    with pytest.raises(cosim.InputError, match=r"'eps'\. Choose from png, svg, pdf"):
        findings.save(tmp_path / "new", formats=["svg", "eps"])
    findings.files["plot.svg"] = "mine"
    with pytest.raises(cosim.InputError, match="another part is saved under this name"):
        findings.save(tmp_path / "new", formats=".SVG")
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_letters_that_no_font_has_give_one_line_and_no_warning(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("cosim.report.pictures._family_with", lambda letter: None)
    name = "夜间充电 रात\x01"
    with warnings.catch_warnings(), caplog.at_level(logging.WARNING):
        warnings.simplefilter("error")
        drawn(name).save(tmp_path, formats=ALL)
    (said,) = caplog.messages
    assert "PNG and PDF figures show boxes" in said
    assert name[:-1] in svg_texts((tmp_path / "plot.svg").read_bytes())


def test_a_letter_is_borrowed_from_another_font():
    figure = Figure((1, 1))
    figure.text(0, 0, "\N{SCRIPT SMALL G}")  # of the fonts that matplotlib brings, STIX has it and DejaVu Sans has not
    assert re.search(rb"/BaseFont /\w+\+(?!LastResort|DejaVuSans\b)", picture(figure, "pdf"))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("top", [160_000, 4e8])
def test_large_numbers_are_written_out_and_do_not_collide(top):
    figure = drawn(top=top).figures["plot"]
    assert not list(figure_faults(figure))
    assert f"{top + 1:,.0f}" in [tick.get_text().removesuffix(".0") for tick in figure.axes[0].get_yticklabels()]


@pytest.mark.slow
def test_the_check_of_figures_finds_each_kind_of_fault():
    figure = Figure((2, 2), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1, 2], [1e7, 2e7, 3e7], [0, 1, 2], [3e7, 2e7, 1e7])
    axes.set_xticks([0, 0.01])
    axes.set_title("a title that is far too long for so small a figure", loc="left")
    assert set(figure_faults(figure)) == {
        "no caption",
        "no label on x",
        "no label on y",
        "an offset on y",
        "ticks collide on x",
        "no legend",
        "series differ only in colour",
        "a label is clipped",
    }


@pytest.mark.parametrize("command", ["study", "validate"])
def test_the_commands_take_formats_and_refuse_a_bad_one_before_they_run(command, cli, monkeypatch):
    calls = []

    def study(*_, **__):
        calls.append(command)
        return cosim.Findings("A title", figures={"plot": Figure((1, 1))})

    monkeypatch.setattr(f"cosim.api.{command}", study)
    assert cli(command, "any", "--format=jpg")[0] == 2
    assert not calls
    assert cli(command, "any", "--format=svg", "--format=pdf", "--out=found")[0] == 0
    assert {path.name for path in Path("found").glob("plot.*")} == {"plot.svg", "plot.pdf"}


def test_the_report_saves_its_figures_beside_the_page(cli, monkeypatch):
    findings = cosim.Findings("A title", figures={"plot": Figure((1, 1))})
    monkeypatch.setattr("cosim.report.summary.summarise", lambda *_: findings)
    shutil.copy(Path(__file__).parents[1] / "fixtures/results-1.h5", "r.h5")
    assert cli("report", "r.h5", "--format=svg,pdf")[0] == 0
    assert set(contents(Path("r-figures"))) == {"plot.svg", "plot.pdf"}
    assert cli("report", "r.h5", "--out=other.html", "--figures=r-figures")[0] == 2
    assert not Path("other.html").exists()
    assert cli("report", "r.h5", "--out=r.csv", "--format=svg")[0] == 2
    assert cli("report", "r.h5", "--figures=r-figures", "--overwrite")[0] == 0
    assert Path("r-figures/plot.png").exists()
