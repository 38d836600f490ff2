"""Read pandapower's JSON and Excel files without letting the file choose what Python imports."""

import gzip
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from cosim.foundation.decoding import decode
from cosim.networks.flow import NetworkError
from cosim.networks.pandapower_controllers import STORED_CONTROLLERS, read_controllers

# pandapower imports whichever module an entry names, so only those that hold plain data pass.
_DATA_TYPES = re.compile(
    r"pandapower\.auxiliary:pandapowerNet"
    r"|pandapower\.control\.util\.characteristic:\w*Characteristic"
    r"|pandas(\.core\.(frame|series))?:(DataFrame|Series)"
    r"|geopandas\.geodataframe:GeoDataFrame|shapely:\w+"
    r"|numpy:(array|bool_?|(u?int|float)\d+)"
    r"|builtins:(tuple|set|frozenset|complex)"
)
# These hold program objects. Controllers are read apart, as plain data.
_PROGRAM_TABLES = ("controller", "output_writer")
_PLAIN_DTYPES = {"float64", "int64", "object"}
MOST_BYTES = 300_000_000


def is_pandapower_json(path: Path) -> bool:
    """Judged by the name alone."""
    return path.name.lower().endswith((".json", ".json.gz"))


def read_pandapower_json(path: Path) -> pp.pandapowerNet:
    """The network in a JSON file, which may be compressed."""
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with _explained(path, "to_json"), opener(path, "rb") as stream:
        text = stream.read(MOST_BYTES + 1)
        if len(text) > MOST_BYTES:
            raise NetworkError(f"over {MOST_BYTES // 10**6} MB unpacked. Save it without its results and profiles.")
        content = decode(text).text
    return network_from_json(content, str(path))


def network_from_json(text: str | bytes, path: str) -> pp.pandapowerNet:
    """The network in this text. `path` names it in errors."""
    with _explained(path, "to_json"):
        document = json.loads(text)
        tables = _tables_of(document)
        profiles = _take_plain_profiles(tables)
        net = pp.from_json_string(json.dumps(_data_only(document)), convert=True)
        if isinstance(net, pp.pandapowerNet):
            if profiles:
                net["profiles"] |= profiles
            if _is_split_frame(tables.get("controller")):
                _note_controllers(net, _split_frame(tables["controller"]))
    if not isinstance(net, pp.pandapowerNet):
        raise NetworkError(f"{path}: not a pandapower network. Save it with pandapower.to_json.")
    return net


def read_pandapower_excel(path: Path) -> pp.pandapowerNet:
    """Its cells may hold JSON, which pandapower decodes as it does a file's."""
    with _explained(path, "to_excel"):
        sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
        if "bus" not in sheets:
            raise NetworkError(
                "it has no sheet 'bus' as pandapower writes, nor plain sheets 'buses' and 'lines'. Add them."
            )
        controllers = sheets.get("controller", pd.DataFrame())
        for name in _PROGRAM_TABLES:
            sheets.pop(name, None)
        for table in sheets.values():
            for column in table.select_dtypes(object):
                table[column] = table[column].map(_data_only)
        if "dtypes" in sheets:
            sheets["dtypes"] = sheets["dtypes"][~sheets["dtypes"]["element"].isin(_PROGRAM_TABLES)]
        net = from_dict_of_dfs(sheets)
        pp.convert_format(net)
        _note_controllers(net, controllers)
    return net


def _tables_of(document: Any) -> dict[str, Any]:
    """Older files hold their tables at the top."""
    tables = document.get("_object", document) if isinstance(document, dict) else None
    return tables if isinstance(tables, dict) else {}


def _take_plain_profiles(tables: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Remove the profiles of plain numbers and text, and parse them once. They are most of a SimBench file."""
    profiles = tables.get("profiles")
    if not isinstance(profiles, dict) or "_module" in profiles:
        return {}
    taken = {}
    for name, entry in list(profiles.items()):
        dtypes = entry.get("dtype") if _is_split_frame(entry) else None
        if isinstance(dtypes, dict) and _PLAIN_DTYPES.issuperset(dtypes.values()):
            frame = _split_frame(profiles.pop(name))
            taken[name] = frame.astype({column: dtypes.get(str(column), object) for column in frame})
    return taken


def _is_split_frame(entry: Any) -> bool:
    if not isinstance(entry, dict) or entry.get("is_multiindex") or entry.get("is_multicolumn"):
        return False
    return entry.get("_class") == "DataFrame" and entry.get("orient") == "split"


def _split_frame(entry: dict[str, Any]) -> pd.DataFrame:
    """Its cells stay as JSON has them, so no object is ever built from one."""
    parts = json.loads(entry["_object"])
    return pd.DataFrame(parts["data"], index=parts["index"], columns=parts["columns"])


def _note_controllers(net: pp.pandapowerNet, controllers: pd.DataFrame) -> None:
    stored = read_controllers(controllers)
    if stored:
        net[STORED_CONTROLLERS] = stored


@contextmanager
def _explained(path: str | Path, writer: str) -> Iterator[None]:
    try:
        yield
    except NetworkError as error:
        raise NetworkError(f"{path}: {error}") from None
    except Exception as error:  # the loader raises whatever the damaged part happens to cause
        raise NetworkError(
            f"{path}: not a pandapower network ({error}). Save it again with pandapower.{writer}."
        ) from error


def _data_only(node: Any) -> Any:
    if isinstance(node, list):
        return [_data_only(item) for item in node]
    if isinstance(node, str) and node.lstrip().startswith(("{", "[")):
        if "_module" not in node and "\\u" not in node:  # it names no object, not even through an escape
            return node
        try:
            nested = json.loads(node)
        except ValueError:
            return node
        return json.dumps(_data_only(nested))
    if not isinstance(node, dict):
        return node
    if "_module" in node:
        kind = f"{node['_module']}:{node.get('_class')}"
        if not _DATA_TYPES.fullmatch(kind):
            raise NetworkError(
                f"it holds a Python object of type {kind}, and loading that could run code. "
                "Remove the object from the network and save it again."
            )
        if isinstance(node.get("_object"), str) and not kind.startswith(("builtins", "numpy")):
            json.loads(node["_object"])  # anything but JSON would be taken as a path, or parsed unchecked
    return {key: _data_only(value) for key, value in node.items() if key not in _PROGRAM_TABLES}
