import re

import pytest
from helpers import battery, fixed, quiet

import cosim

SCENARIO = quiet(batteries=[battery()], loads=[{"peak_kw": 5}], replications=3)


def test_results_and_findings_show_as_tables_and_figures_with_users_text_as_text():
    results = cosim.run(SCENARIO, {"uncontrolled": "uncontrolled", "<b>mine": fixed(batteries_kw=1)}, workers=1)
    findings = cosim.summarise(results)
    for html in (results._repr_html_(), findings._repr_html_()):
        assert "Recommended: uncontrolled" in html and "<table>" in html and "data:image/svg+xml" in html
        assert "<b>" not in html and "&lt;b&gt;mine" in html
        rules = re.search("<style>(.*)</style>", html, re.DOTALL)[1].splitlines()
        assert all(rule.startswith(".cosim ") for rule in rules)
    assert findings.figures["differences"]._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_sweep_shows_each_point():
    results = cosim.run(SCENARIO, ["uncontrolled"], workers=1, sweep={"loads.0.peak_kw": [5, 10]})
    cells = re.findall(r"<td[^>]*>([^<]*)", results._repr_html_())
    assert "12" in cells and "24" in cells  # a day of 5 and of 10 kW, at 0.1 a kWh
