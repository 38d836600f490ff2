"""pandapower's tap and shunt controllers as plain data. None of their code is run, and none is built from a file."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

STORED_CONTROLLERS = "_stored_controllers"
"""The key under which a network keeps the controllers in service that its file held."""


@dataclass(frozen=True)
class TapController:
    """Holds a voltage with the tap of a transformer in the table `trafo` or `trafo3w`."""

    table: str
    index: int
    side: str
    low_pu: float
    target_pu: float
    high_pu: float
    is_continuous: bool = False
    level: float = 0.0
    delay_s: float = 0.0
    bus: int | None = None
    """Whose voltage it holds, if not that of its `side`."""
    compensation_ohm: complex = 0j


@dataclass(frozen=True)
class ShuntController:
    """Holds a voltage with the steps of a shunt, or switches them by the clock."""

    index: int
    on: float
    off: float
    bus: int | None = None
    """Whose voltage it holds, if not that of its own."""
    by_clock: bool = False
    increment: float = 1.0
    level: float = 0.0
    delay_s: float = 0.0


Controller = TapController | ShuntController
Controllers = dict[int, list[Controller]]
"""By the index of each controller in service: what it does. That is empty if it cannot be run."""


def controllers_of(net: Any) -> Controllers:
    """Those that a network holds as objects, and those that its file held."""
    return net.get(STORED_CONTROLLERS, {}) | read_controllers(net.controller)


def read_controllers(table: pd.DataFrame) -> Controllers:
    """From pandapower's table `controller`, whose cells hold objects or the JSON that stands for them."""
    if "in_service" not in table:
        return {}
    found: Controllers = {}
    for index, row in table[table.in_service.astype(bool)].iterrows():
        try:
            kind, settings = _kind_and_settings(row["object"])
            level = float(np.min(_plain(row.get("level", 0))))
            found[int(index)] = _READERS[kind](settings, level)
        except LookupError, TypeError, ValueError, ArithmeticError, RecursionError:  # it gets a notice
            found[int(index)] = []
    return found


def _kind_and_settings(cell: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(cell, str):
        cell = json.loads(cell)
    if not isinstance(cell, dict):
        cell = {"_module": type(cell).__module__, "_class": type(cell).__name__, "_object": vars(cell)}
    settings = json.loads(cell["_object"]) if isinstance(cell["_object"], str) else cell["_object"]
    if not str(cell["_module"]).startswith("pandapower."):
        raise LookupError("a class of the user's own may do anything")
    return cell["_class"], {name: _plain(value) for name, value in dict(settings).items()}


def _plain(value: Any) -> Any:
    """pandapower wraps the numbers and arrays of NumPy and pandas."""
    if isinstance(value, dict) and "_object" in value:
        return _plain(value["_object"])
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _finite(*values: Any) -> list[list[float]]:
    """Rows of these settings. Each may be one number, or one for each element."""
    rows = np.column_stack(np.broadcast_arrays(*(np.atleast_1d(np.asarray(value, dtype=float)) for value in values)))
    if not np.isfinite(rows).all():
        raise ValueError("a setting is missing")
    return rows.tolist()


def _transformers(settings: dict[str, Any]) -> tuple[str, Any, str]:
    """Their table, their indices and their controlled side. Before pandapower 3, two of these had other names."""
    table = settings.get("element") or settings["trafotable"]
    if settings["side"] not in {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}[table]:
        raise ValueError("no such side")
    return table, settings["element_index" if "element_index" in settings else "tid"], settings["side"]


def _discrete_taps(settings: dict[str, Any], level: float) -> list[Controller]:
    table, indices, side = _transformers(settings)
    return [
        TapController(table, int(index), side, low_pu, (low_pu + high_pu) / 2, high_pu, level=level)
        for index, low_pu, high_pu in _finite(indices, settings["vm_lower_pu"], settings["vm_upper_pu"])
    ]


def _continuous_taps(settings: dict[str, Any], level: float) -> list[Controller]:
    table, indices, side = _transformers(settings)
    if not settings.get("check_tap_bounds", True):
        raise ValueError("its tap has no ends")
    return [
        TapController(table, int(index), side, set_pu / (1 + share), set_pu, set_pu / (1 - share), True, level)
        for index, set_pu, share in _finite(indices, settings["vm_set_pu"], settings["tol"])
    ]


def _discrete_shunt(settings: dict[str, Any], level: float) -> list[Controller]:
    if settings.get("reset_at_init") or not settings.get("check_step_bounds", True):
        raise ValueError("its steps have no memory, or no ends")
    names = ("shunt_index", "controlled_bus", "vm_set_pu", "tol", "increment")
    return [
        ShuntController(int(index), set_pu - band_pu, set_pu + band_pu, int(bus), increment=increment, level=level)
        for index, bus, set_pu, band_pu, increment in _finite(*(settings[name] for name in names))
    ]


_READERS = {
    "DiscreteTapControl": _discrete_taps,
    "ContinuousTapControl": _continuous_taps,
    "DiscreteShuntController": _discrete_shunt,
}
