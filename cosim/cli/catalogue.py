"""`cosim list`."""

import inspect
import re
import tomllib
from importlib import import_module

from cosim import plugins
from cosim.agents.changling import CHANGLING
from cosim.agents.la_haute_borne import la_haute_borne
from cosim.agents.mmrp import MMRP
from cosim.cli.output import console, plain_table, print_json
from cosim.methods import catalogue as studies
from cosim.networks.names import FEEDERS
from cosim.policies.built_in import BUILT_IN
from cosim.policies.registry import ENTRY_POINTS
from cosim.scenario.bundled import bundled_scenarios


def print_catalogue(as_json: bool) -> None:
    """List all that can be asked for by name."""
    catalogue = {
        "scenarios": {
            name: tomllib.loads(path.read_text("utf-8"))["description"]
            for name, path in sorted(bundled_scenarios().items())
        },
        "policies": {name: _summary(policy) for name, policy in BUILT_IN.items()}
        | {name: f"Installed: {entry.value}" for name, entry in plugins.installed(ENTRY_POINTS).items()},
        "studies": {
            name: f"Installed: {entry.value}" for name, entry in plugins.installed(studies.ENTRY_POINTS).items()
        }
        | {name: _summary(import_module(f"cosim.methods.{package}")) for name, package in studies.STUDIES.items()},
        "feeders": FEEDERS,
        "turbines": _turbines("Rated 850 kW and never calm", CHANGLING)
        | _turbines("Rated 2,050 kW, under one weather with calms and seasons", la_haute_borne()),
    }
    if as_json:
        print_json(catalogue)
        return
    out = console()
    for title, entries in catalogue.items():
        out.print(plain_table([title, ""], list(entries.items()), left=2))
        out.print()


def _summary(documented: object) -> str:
    """The first line of its docstring, without the marks and pointers that serve the manual."""
    line = inspect.cleandoc(documented.__doc__ or "").splitlines()[0]
    line = re.sub(r" See \[.*", "", line)
    line = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", line)
    return line.replace("`", "").rstrip(".")


def _turbines(kind: str, models: dict[str, MMRP]) -> dict[str, str]:
    return {name: f"{kind}, mean {model.mean_kw:.0f} kW" for name, model in models.items()}
