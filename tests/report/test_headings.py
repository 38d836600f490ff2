import io
from math import inf, nan

import pandas as pd
from presentation import table_faults
from rich.console import Console

import cosim
from cosim.cli.output import print_table
from cosim.report.cells import as_text
from cosim.report.headings import Heading, in_percent


def table_of(rows, **headings):
    return cosim.Findings("A title").add_table("table", "A caption", rows, headings=headings)


def test_headings_carry_units_while_the_saved_names_stay(tmp_path):
    findings = cosim.Findings("A title")
    row = {"peak_kw": 1.5, "price_per_kwh": 2, "cost": 3, "wind my_farm kw": 4, "my_policy, kWh": 5}
    table = findings.add_table("table", "A caption", [row], headings={"cost": "cost, EUR"})
    assert as_text(table)[0] == ["peak, kW", "price per kWh", "cost, EUR", "wind my_farm, kW", "my_policy, kWh"]
    findings.save(tmp_path)
    assert list(pd.read_csv(tmp_path / "table.csv")) == list(findings._as_json()["tables"]["table"][0]) == list(row)
    assert "cost, EUR" in (tmp_path / "report.html").read_text()


def test_an_interval_shares_its_values_cell_and_an_empty_column_is_left_out():
    rows = {"risk": [0.5, 0.25, 0.1, nan], "low": [0.4, 0.2, nan, nan], "high": [0.625, inf, nan, 0.3], "none": nan}
    headers, cells, _ = as_text(table_of(rows, risk=in_percent("risk", ("low", "high"))))
    assert headers == ["risk, %"]
    assert cells == [["50.0 (40.0 to 62.5)"], ["25.0 (at least 20.0)"], ["10.0"], ["n/a (at most 30.0)"]]
    assert as_text(table_of({"capacity": [nan]}, capacity=Heading("capacity", missing="none")))[1] == [["none"]]


def test_a_wide_table_is_printed_in_parts_that_each_name_their_rows():
    table = table_of([{"case": "first"} | {f"size {number}": 1e6 + number for number in range(20)}])
    out = Console(file=io.StringIO(), width=120)
    print_table(out, "A caption", table)
    words = out.file.getvalue().split()
    assert words.count("first") == 2
    assert [word for word in words if word.startswith("1,")] == [f"1,000,{number:03}" for number in range(20)]


def test_the_check_of_tables_finds_raw_headings():
    faults = table_faults(table_of({"cvar95_low": [1.0], "cost": [2.0]}))
    assert list(faults) == ["raw heading 'cvar95 low'", "no currency in 'cost'"]
