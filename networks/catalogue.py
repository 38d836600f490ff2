"""Build a bundled network, or read one from a file."""

import difflib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import pandapower as pp
import pandas as pd

from cosim.networks.bus_tables import network_from_tables
from cosim.networks.empty_network import empty_network
from cosim.networks.flow import NetworkError
from cosim.networks.ieee123 import balanced_ieee123
from cosim.networks.matpower import read_matpower
from cosim.networks.names import FEEDERS
from cosim.networks.pandapower_json import MOST_BYTES, is_pandapower_json, read_pandapower_excel, read_pandapower_json

_READERS = {".xlsx": read_pandapower_excel, ".m": read_matpower, ".mat": read_matpower}


def load_network(source: str | Path) -> pp.pandapowerNet:
    """A bundled network by its name, or a file's by its path."""
    if isinstance(source, str) and source in _BUILDERS:
        return _BUILDERS[source]()
    path = Path(source)
    if not path.is_file():
        nearest = difflib.get_close_matches(path.name, FEEDERS, n=1, cutoff=0)[0]
        raise NetworkError(
            f"'{source}' is neither a file nor a bundled feeder. Did you mean '{nearest}'? "
            f"Bundled: {', '.join(FEEDERS)}."
        )
    if path.stat().st_size > MOST_BYTES:
        raise NetworkError(f"{path}: over {MOST_BYTES // 10**6} MB. Save it without its results and profiles.")
    if is_pandapower_json(path):
        return read_pandapower_json(path)
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise NetworkError(
            f"{path}: this kind of file is not read. Give pandapower's JSON or xlsx, a MATPOWER .m or "
            ".mat, an OpenDSS .dss, or CSV tables. "
            "A pickle is never opened, as that could run code."
        )
    return reader(path)


def _radial(name: str, kv: float, source: int, sn_mva: float) -> pp.pandapowerNet:
    with files("cosim.networks").joinpath("tables", f"{name}.csv").open(encoding="utf-8") as stream:
        table = pd.read_csv(stream, comment="#")
    buses = table.set_index("bus").reindex(range(1, len(table) + 2), fill_value=0)
    buses = buses.rename(columns={"load_kw": "p_kw", "load_kvar": "q_kvar"})
    lines = table.rename(columns={"fed_from": "from_bus", "bus": "to_bus"})
    return network_from_tables(name, buses, lines, kv=kv, source=source, sn_mva=sn_mva)


def _ieee30() -> pp.pandapowerNet:
    from pandapower.networks import case30

    return case30()


def _single_bus() -> pp.pandapowerNet:
    net = empty_network("single-bus")
    pp.create_ext_grid(net, pp.create_bus(net, vn_kv=0.4, name="1"))
    return net


_BUILDERS: dict[str, Callable[[], pp.pandapowerNet]] = {
    "ieee69": lambda: _radial("ieee69", kv=12.66, source=1, sn_mva=10),
    "ieee123": balanced_ieee123,
    "ieee123-56": lambda: _radial("ieee123-56", kv=4.16, source=56, sn_mva=1),
    "ieee30": _ieee30,
    "single-bus": _single_bus,
}
