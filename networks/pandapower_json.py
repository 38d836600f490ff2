"""Read pandapower's JSON and Excel files without letting the file choose what Python imports."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from cosim.networks.flow import NetworkError

# pandapower imports whichever module an entry names, so only those that hold plain data pass.
_DATA_TYPES = re.compile(
    r"pandapower\.auxiliary:pandapowerNet"
    r"|pandapower\.control\.util\.characteristic:\w*Characteristic"
    r"|pandas(\.core\.(frame|series))?:(DataFrame|Series)"
    r"|geopandas\.geodataframe:GeoDataFrame|shapely:\w+"
    r"|numpy:(array|bool_?|(u?int|float)\d+)"
    r"|builtins:(tuple|set|frozenset|complex)"
)
# These hold program objects, and a power flow reads neither.
_PROGRAM_TABLES = ("controller", "output_writer")


def read_pandapower_json(path: Path) -> pp.pandapowerNet:
    return network_from_json(path.read_bytes(), str(path))


def network_from_json(text: str | bytes, path: str) -> pp.pandapowerNet:
    with _explained(path, "to_json"):
        net = pp.from_json_string(json.dumps(_data_only(json.loads(text))), convert=True)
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
        for name in _PROGRAM_TABLES:
            sheets.pop(name, None)
        for table in sheets.values():
            for column in table.select_dtypes(object):
                table[column] = table[column].map(_data_only)
        if "dtypes" in sheets:
            sheets["dtypes"] = sheets["dtypes"][~sheets["dtypes"]["element"].isin(_PROGRAM_TABLES)]
        net = from_dict_of_dfs(sheets)
        pp.convert_format(net)
    return net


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
