"""Read a MATPOWER case, so that it means what it means to MATPOWER's `runpf`."""

from pathlib import Path
from typing import Any

import pandapower as pp
from scipy.io import loadmat

from cosim.networks.flow import NetworkError
from cosim.networks.matpower.case import checked_case
from cosim.networks.matpower.conversion import network_of
from cosim.networks.matpower.script import read_fields


def read_matpower(path: Path) -> pp.pandapowerNet:
    """The network in a `.m` or `.mat` file."""
    fields = _saved_fields(path) if path.suffix.lower() == ".mat" else read_fields(path)
    try:
        return network_of(checked_case(fields), path.stem)
    except NetworkError as error:
        raise NetworkError(f"{path}: {error}") from None


def _saved_fields(path: Path) -> dict[str, Any]:
    try:
        held = loadmat(path, simplify_cells=True)
    except Exception as error:  # SciPy raises whatever the odd file happens to cause
        raise NetworkError(f"{path}: not a MATLAB file of version 7 or earlier ({error}). Save it with -v7.") from error
    return next((value for value in held.values() if isinstance(value, dict) and "bus" in value), held)
