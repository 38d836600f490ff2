import re
import runpy
from html import unescape
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(scope="module")
def hook():
    pytest.importorskip("latex2mathml")
    return runpy.run_path(str(DOCS / "theme/equations.py"))


def test_equations_become_mathml(hook):
    page = hook["on_page_content"](
        '<span class="arithmatex">\\(a &lt; b\\)</span><div class="arithmatex">\\[\n\\frac{1}{2}\n\\]</div>'
    )
    assert re.findall(r'<math [^>]*display="(\w+)"', page) == ["inline", "block"]
    assert "<mi>a</mi><mo><</mo><mi>b</mi>" in unescape(page)
    assert "<mfrac>" in page


def test_a_misspelt_command_stops_the_build(hook):
    with pytest.raises(ValueError, match="fracc"):
        hook["mathml"](r"\fracc{1}{2}", is_displayed=True)


@pytest.mark.slow
def test_equations_survive_plain_markdown():
    """A Git host reads the Markdown first, and would take `\\,` for an escape or a pair of `_` for emphasis."""
    markdown = MarkdownIt().enable("table")
    for page in DOCS.rglob("*.md"):
        text = page.read_text("utf-8")
        shown = unescape(markdown.render(text))
        equations = re.findall(r"^\$\$\n.*?\n\$\$$", text, re.DOTALL | re.MULTILINE)
        if equations:
            equations += re.findall(r"\$[^$\n]+\$", text)
        mangled = [equation for equation in equations if equation not in shown]
        assert not mangled, page.name
