"""Read pandapower's JSON without letting the file choose what Python imports."""

import json
import re
from pathlib import Path
from typing import Any

import pandapower as pp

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
    try:
        net = pp.from_json_string(json.dumps(_data_only(json.loads(text))), convert=True)
    except NetworkError as error:
        raise NetworkError(f"{path}: {error}") from None
    except Exception as error:  # the loader raises whatever the damaged part happens to cause
        raise NetworkError(
            f"{path}: not a pandapower network ({error}). Save it again with pandapower.to_json."
        ) from error
    return net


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
