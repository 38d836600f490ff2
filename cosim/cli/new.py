"""`cosim new`."""

from pathlib import Path

from cosim.errors import InputError, suggestion
from cosim.results.files import check_writable, write_text
from cosim.scenario.bundled import CONTROLLER_FILE, bundled_scenarios


def write_scenario(name: str, template: str | None, feeder: str | None, overwrite: bool) -> Path:
    """Write a new scenario file, and return its path."""
    path = Path(name if name.endswith(".toml") else f"{name}.toml")
    bundled = bundled_scenarios() | {CONTROLLER_FILE.stem: CONTROLLER_FILE}
    if template and feeder:
        raise InputError("--from and --feeder each choose what to start from. Give one of them.")
    template = template or (path.stem if path.stem in bundled else "ieee69-weather")
    if template not in bundled:
        raise InputError(f"--from: '{template}' is not bundled. {suggestion(template, bundled)}")
    check_writable(path, overwrite)
    text = bundled[template].read_text("utf-8")
    if feeder is not None:
        from cosim.cli.starter import starter

        made = starter(feeder, path.parent)
        text = made.text
        print(made.summary, *(f"Notice: {notice}" for notice in made.notices), sep="\n")
    write_text(text, path, overwrite)
    return path
