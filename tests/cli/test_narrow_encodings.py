import io
import json
import sys
import tomllib
from pathlib import Path

import pytest

from cosim.cli.main import main

RESULTS = Path(__file__).parents[1] / "fixtures" / "results-1-rated.h5"


@pytest.fixture(params=["cp1252", "cp437", "ascii"])
def piped(request, monkeypatch, tmp_path):
    """Run a command with streams as strict as those of a pipe on Windows. Return all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        stream = io.TextIOWrapper(io.BytesIO(), request.param, write_through=True)
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(sys, "argv", ["cosim", *map(str, arguments)])
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            main()
        return stream.buffer.getvalue().decode(request.param)

    return call


def test_a_comparison_is_plain_and_stays_in_its_columns(piped):
    text = piped("compare", RESULTS)
    assert text.isascii()
    assert not set(text) & set("?\\")
    assert "diff cost" in text
    table = next(block for block in text.split("\n\n") if "|" in block).splitlines()
    assert any("+/-" in line for line in table)
    assert len({line.rindex("|") for line in table if "|" in line}) == 1


def test_a_header_that_cannot_be_shown_can_be_pasted_into_a_scenario(piped):
    rows = "".join(f"2024-01-01 {hour:02}:00,{hour},1\n" for hour in range(24))
    Path("load.csv").write_text(f"time,需要,供給\n{rows}", "utf-8")
    escaped = r"\u9700\u8981"
    assert tomllib.loads(f'column = "{escaped}"') == {"column": "需要"}
    assert escaped in piped("inspect", "load.csv", "--column", "需要")
    assert escaped in piped("inspect", "load.csv", "--column", "missing")
    assert "需要" in str(json.loads(piped("inspect", "load.csv", "--column", "需要", "--json")))
