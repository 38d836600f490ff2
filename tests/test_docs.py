import re
import runpy
import shlex
from pathlib import Path

import pytest
from helpers import SMALL_STUDIES, small_study_flags

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SHRINK = {
    "run": ["--replications", "2", "--days", "1", "--workers", "1"],
    "validate": ["--set", "validation.simulation_hours=3000", "--workers", "1"],
}


def blocks(page):
    return re.findall(r"^```(python|toml|csv|dss|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, cli, monkeypatch, tmp_path):
    """A block that starts with `# file: NAME` is saved. Commands run at a smaller size."""
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {}
    if any(language == "dss" for language, _ in blocks(page)):
        pytest.importorskip("opendssdirect")
    for language, text in blocks(page):
        if named := re.match(r"[#!] file: (\S+)", text):
            Path(named[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for line in re.findall(r"^cosim (.*)", text.replace("\\\n", ""), re.MULTILINE):
                arguments = shlex.split(line, comments=True)
                extra = SHRINK.get(arguments[0], [])
                if arguments[0] == "study" and arguments[1].removesuffix(".toml") in SMALL_STUDIES:
                    extra = small_study_flags(arguments[1])
                code, _, err = cli(*arguments, *extra)
                assert code == 0, f"cosim {line}: {err}"


def test_generated_tables_are_current():
    render = runpy.run_path(str(ROOT / "docs/generate.py"))["render"]
    stale = [page.name for page in PAGES if render(page) != page.read_text("utf-8")]
    assert not stale, "run `make docs`"


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name}: {file}#{anchor}"
