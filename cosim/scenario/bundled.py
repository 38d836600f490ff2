"""Where the bundled scenarios are. Listing them imports nothing heavy."""

from importlib.resources import files
from pathlib import Path

CONTROLLER_FILE = Path(str(files("cosim.scenarios"))) / "data" / "fuzzy-controller.toml"


def bundled_records() -> dict[str, Path]:
    """The files of the bundled wind records, by name."""
    folder = Path(str(files("cosim.scenarios"))) / "data"
    return {path.name.removesuffix(".csv.gz"): path for path in folder.glob("*.csv.gz")}


def bundled_scenarios() -> dict[str, Path]:
    """The files of the bundled scenarios, by name."""
    return {path.stem: path for path in sorted(Path(str(files("cosim.scenarios"))).glob("*.toml"))}
