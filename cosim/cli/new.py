"""`cosim new`."""

from pathlib import Path

from cosim.config.bundled import CONTROLLER_FILE, bundled_scenarios
from cosim.errors import InputError, suggestion
from cosim.results.files import check_writable, written_whole


def write_scenario(name: str, template: str | None, overwrite: bool) -> Path:
    path = Path(name if name.endswith(".toml") else f"{name}.toml")
    bundled = bundled_scenarios() | {CONTROLLER_FILE.stem: CONTROLLER_FILE}
    template = template or (path.stem if path.stem in bundled else "ieee69")
    if template not in bundled:
        raise InputError(f"--from: '{template}' is not bundled. {suggestion(template, bundled)}")
    check_writable(path, overwrite)
    with written_whole(path, overwrite) as draft:
        draft.write_bytes(bundled[template].read_bytes())
    return path
