"""The reference leaves nothing public out. `test_docs.py` checks that its generated regions are current."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
from typer.main import get_command

import cosim
from cosim.cli.main import app
from cosim.policies.built_in import BUILT_IN
from generating import api

REFERENCE = Path(__file__).parents[1] / "docs" / "reference"


@pytest.fixture(scope="module")
def regions():
    """The text of each generated region, by its kind and name."""
    text = "\n".join(page.read_text("utf-8") for page in REFERENCE.rglob("*.md"))
    found = re.findall(r"<!-- generated: (\w+) (\S+) -->(.*?)<!-- end -->", text, re.DOTALL)
    return {(kind, name): content for kind, name, content in found}


def public_members(owner):
    """Without those that it inherits from another library."""
    foreign = [base for base in owner.__mro__ if not base.__module__.startswith("cosim.")]
    names = set(dir(owner)).difference(*map(dir, foreign))
    if dataclasses.is_dataclass(owner):
        names = (names - set(owner.__dataclass_fields__)) | {field.name for field in dataclasses.fields(owner)}
    return sorted(name for name in names if not name.startswith("_"))


@pytest.mark.slow
def test_every_public_name_and_member_is_described(regions):
    for name in cosim.__all__:
        item = getattr(cosim, name)
        assert item.__doc__, f"cosim.{name} has no docstring"
        assert ("api", name) in regions, f"no page has the region <!-- generated: api {name} -->"
        section = regions["api", name]
        if inspect.isclass(item):
            missing = [member for member in public_members(item) if not re.search(rf"[`.]{member}[`(]", section)]
            assert not missing, f"cosim.{name}"
            api.api(name)  # refuses a member without a docstring
        else:
            assert "**Returns:**" in section, name
            assert "**Raises**" in section, name


class Bare:
    """Has a method without a docstring."""

    def act(self):
        pass


class Silent:
    """Has an attribute without a description."""

    def __init__(self):
        self.level = 0


def half_described(first, second):
    """Has an argument without a description.

    Args:
        first: The first.
    """


@pytest.mark.parametrize(("item", "lacking"), [(Bare, "act"), (Silent, "level"), (half_described, "second")])
def test_what_lacks_a_description_is_refused(item, lacking, monkeypatch):
    monkeypatch.setattr(api, "own_ancestors", lambda owner: [owner])
    monkeypatch.setitem(vars(cosim), "newcomer", item)
    with pytest.raises(api.UndocumentedError, match=lacking):
        api.api("newcomer")


def test_every_command_and_flag_is_described(regions):
    for name, command in get_command(app).commands.items():
        flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
        assert all(re.search(rf"`{flag}[` ,].*\| \w", regions["command", name]) for flag in flags), name


def test_every_built_in_policy_is_described(regions):
    overview = (REFERENCE / "policies.md").read_text("utf-8")
    for name in BUILT_IN:
        assert ("policy", name) in regions
        assert f"| [`{name}`](" in overview


def test_pages_that_the_source_names_exist():
    root = REFERENCE.parents[1]
    sources = [*root.glob("scenarios/*.toml"), *root.glob("*/*.py"), *root.glob("cosim/*/*.py")]
    for source in sources:
        for page in re.findall(r"docs/[\w/-]+\.md", source.read_text("utf-8")):
            assert (root / page).exists(), f"{source.name} names {page}"
