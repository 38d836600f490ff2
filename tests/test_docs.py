import re
import runpy

import pytest
from examples import PAGES, ROOT, Reader, is_example, lacking_package, parts
from helpers import SMALL_STUDIES, small_study_flags
from renew import chains, renew

from cosim.scenario.bundled import bundled_scenarios

CHAINS = chains()
COARSE = ["--set=warmup_days=0", "--set=step_minutes=60"]
SHRINK = {
    "run": ["--replications", "2", "--days", "1", "--workers", "1"],
    "validate": ["--set", "validation.simulation_hours=3000", "--workers", "1"],
}
EXAMPLES = {page: [*filter(is_example, parts(page.read_text("utf-8")))] for page in PAGES}
UNMARKED = [page for page in PAGES if EXAMPLES[page] and not any(page in chain for chain in CHAINS)]


def smaller(command, *arguments):
    """A bundled scenario also runs in hours and without a warm-up, unless the example says otherwise."""
    scenario = arguments[0] if arguments else ""
    if command == "study" and scenario.removesuffix(".toml") in SMALL_STUDIES:
        return [command, *arguments, *small_study_flags(scenario)]
    coarse = COARSE if command == "run" and scenario in bundled_scenarios() else []
    return [command, *coarse, *arguments, *SHRINK.get(command, [])]


def skip_without_packages(*pages):
    package = lacking_package(*pages)
    if package:
        pytest.skip(f"this page needs the optional package {package}, which is not installed")


@pytest.mark.slow
@pytest.mark.parametrize("page", UNMARKED, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    """These pages quote no run, so their commands run at a smaller size."""
    skip_without_packages(page)
    reader = Reader(smaller)
    with reader.working_in(tmp_path):
        for example in EXAMPLES[page]:
            reader.follow(example)


@pytest.mark.slow
@pytest.mark.parametrize("chain", CHAINS, ids=lambda chain: chain[0].name)
def test_quoted_results_are_current(chain):
    skip_without_packages(*chain)
    renewal = renew(chain)
    faults = [*renewal.stale, *renewal.misquoted]
    assert not faults, "\n".join([*faults, f"Run: python docs/renew.py {chain[-1].relative_to(ROOT)}"])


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
