"""`cosim inspect`."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cosim.cli.output import console, plain_table, print_json
from cosim.errors import InputError
from cosim.foundation.once import reading_once
from cosim.inputs import rows
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.charging.record import Dropped
from cosim.inputs.inspection import inspect_file
from cosim.inputs.json_records import holds_records
from cosim.inputs.reader import checked_options
from cosim.inputs.text import read_text
from cosim.networks.flow import NetworkError
from cosim.networks.opendss.recognising import is_script
from cosim.networks.pandapower_json import is_pandapower_json
from cosim.networks.unbalanced.shapes import STEADY
from cosim.plugins import is_fmu
from cosim.scenario.overrides import apply_overrides

_OF_A_SERIES = ("separator", "time_columns", "number_columns", "column", "unit", "values_present", "sum", "min", "max")


@reading_once()
def print_inspection(path: Path, column: str | None, given: dict[str, Any], as_json: bool) -> None:
    """Show how a file is read, what is assumed, and what is still open."""
    settings: dict[str, Any] = {}
    apply_overrides(settings, given)
    if is_fmu(path):
        from cosim.coupling.fmi.inspection import inspect_fmu

        found = inspect_fmu(path, as_text=not as_json)
    elif _is_network(path):
        found = _network(path)
    else:
        found = inspect_file(path, column, checked_options(ChargingOptions, **settings))
    if as_json:
        print_json(found)
        return
    out = console()
    assumed = found.pop("assumed")
    questions = found.pop("questions", [])
    if "plug_ins" in found:
        found = _without_series_facts(found)
    facts = [
        (key.replace("_", " "), "\n".join(value) if isinstance(value, list) else str(value).replace("\t", "tab"))
        for key, value in found.items()
        if value is not None
    ]
    out.print(plain_table(facts[0], facts[1:], left=2))
    for heading, sentences in (("Assumed", assumed), ("To settle", questions)):
        for sentence in sentences:
            out.print(f"{heading}: {sentence}", style="" if heading == "Assumed" else "yellow")


def _without_series_facts(found: dict[str, Any]) -> dict[str, Any]:
    """Of a charging record. They stay under --json, for programs that read them."""
    shown = {key: value for key, value in found.items() if key not in _OF_A_SERIES}
    return shown | {"dropped": [str(Dropped(**entry)) for entry in found["dropped"]] or None}


def _is_network(path: Path) -> bool:
    if is_script(path):
        return True
    if is_pandapower_json(path):
        with suppress(InputError):  # the network's reader says what is wrong with a file that gives no text
            return not holds_records(read_text(path))
        return True
    if path.suffix.lower() in (".m", ".mat") or path.stem.lower().endswith(("buses", "lines")):
        return True
    return (
        path.is_file()
        and rows.is_workbook(path)
        and bool({"bus", "buses"} & {name.lower() for name in rows.sheet_names(path)})
    )


def _count_profiles(profiles: Any) -> int:
    """A load's profile has one column for its active power, and one for its reactive."""
    tables = profiles.values() if isinstance(profiles, dict) else ()
    columns = [str(column) for table in tables for column in getattr(table, "columns", ())]
    return sum(column != "time" and not column.endswith("_qload") for column in columns)


def _count_shapes(feeder: Any) -> int:
    return len({shaped.active for shaped in getattr(feeder, "_shaped", {}).values()} - {STEADY})


def _network(path: Path) -> dict[str, Any]:
    from cosim.scenario.feeders import load_feeder

    try:
        feeder = load_feeder(path)
    except NetworkError as error:
        raise InputError(str(error)) from None
    net = feeder.net
    phases = feeder._grid.phases
    flow = feeder.solve(np.zeros(len(feeder.bus_names)))
    found: dict[str, Any] = {
        "file": str(path),
        "buses": len(net.bus),
        **({"nodes": sum(len(set(own) - {"ab"}) for own in phases.values())} if phases else {}),
        "lines": len(net.line),
        "transformers": len(net.trafo) + len(net.trafo3w),
    }
    roles = Counter(
        role for role, _, _ in {(element.role, element.table, element.index) for element in feeder._elements}
    )
    found |= {
        "loads": roles["load"],
        "load_kw": round(feeder._grid.load_kw.sum(), 6),
        "generators": roles["generator"],
        "generation_kw": round(feeder._grid.generation_kw.sum(), 6),
        "storage": roles["storage"],
        "profiles": _count_profiles(net.get("profiles")) + _count_shapes(feeder),
        "rated_branches": len(feeder.rated_branches),
    }
    if not flow.converged[0]:
        return found | {
            "assumed": feeder._notices,
            "questions": ["It has no solution at full load. Lower network.load_scale."],
        }
    found |= {"losses_kw": round(flow.losses_kw[0], 6), "v_min_pu": round(np.nanmin(flow.vm_pu), 6)}
    found |= {"v_min_bus": feeder.bus_names[int(np.nanargmin(flow.vm_pu))], "v_max_pu": round(np.nanmax(flow.vm_pu), 6)}
    dark = [name for name, live in zip(feeder.bus_names, feeder._grid.energised, strict=True) if not live]
    if dark:
        found |= {
            "unserved_kw": round(flow.unserved_kw[0], 6),
            "questions": [f"No source reaches bus {', '.join(dark[:10])}."],
        }
    if feeder.rated_branches:
        found["max_loading_percent"] = round(flow.loading_percent.max(), 2)
    return found | {"assumed": feeder._notices}
