"""A feeder from its name or its file. Plain tables need the one reader, which `networks` cannot import."""

import re
from pathlib import Path

import pandapower as pp
import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.foundation.once import reading_once
from cosim.foundation.system import reading_fault
from cosim.inputs import rows
from cosim.inputs.numbers import UNSURE_MARK, parse_numbers
from cosim.inputs.stamps import refuse
from cosim.inputs.table import Table, plain, plain_table
from cosim.networks import catalogue
from cosim.networks.bus_tables import network_from_tables
from cosim.networks.feeder import Feeder
from cosim.networks.flow import NetworkError
from cosim.networks.names import THREE_PHASE
from cosim.networks.opendss.feeder import OpenDssFeeder
from cosim.networks.opendss.recognising import is_script
from cosim.networks.pandapower_json import is_pandapower_json
from cosim.networks.unbalanced.feeder import ThreePhaseFeeder
from cosim.networks.unbalanced.pandapower_feeder import UnbalancedFeeder

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz")
_BUS = {"bus": 0, "name": 0, "node": 0, "id": 0}
_FROM = {"from bus": 0, "from": 0}
_TO = {"to bus": 0, "to": 0}
_KV = {"kv": 1, "base kv": 1, "vn kv": 1}
_NUMBERS: dict[str, dict[str, float]] = {
    "p_kw": {"p kw": 1, "load kw": 1, "kw": 1, "p mw": 1e3},
    "q_kvar": {"q kvar": 1, "load kvar": 1, "kvar": 1, "q mvar": 1e3},
    "r_ohm": {"r ohm": 1},
    "x_ohm": {"x ohm": 1},
    "b_us": {"b us": 1},
    "rating_a": {"rating a": 1, "max i a": 1, "max i ka": 1e3},
}
_YES = ("1", "1.0", "true", "yes", "x", "closed")
_NO = ("0", "0.0", "false", "no", "open")


@reading_once()
def load_feeder(source: str | Path | pp.pandapowerNet, *, unbalanced: bool = False) -> Feeder:
    """Load a feeder, ready to solve many power flows.

    Args:
        source: A bundled name, the path of a [network file](networks.md) or an OpenDSS script, or a `pandapowerNet`.
        unbalanced: Whether a pandapower network that has zero-sequence data is solved phase by phase.

    Returns:
        A `Feeder`. Its buses are nodes, such as `675.a`, if it has three phases.

    Raises:
        NetworkError: If the network cannot be found or read, holds what cannot be modelled, or has no solution.
    """
    if isinstance(source, str) and source == THREE_PHASE:
        return ThreePhaseFeeder()
    if not isinstance(source, pp.pandapowerNet) and is_script(source):
        return OpenDssFeeder(source)
    net = source if isinstance(source, pp.pandapowerNet) else load_network(source)
    return UnbalancedFeeder(net) if unbalanced else Feeder(net)


def load_network(source: str | Path) -> pp.pandapowerNet:
    """A pandapower network from a bundled name, or from any kind of file that describes one."""
    path = Path(source)
    fault = path.is_file() and reading_fault(path)
    if fault:
        raise NetworkError(fault)
    try:
        if path.is_file() and is_table_file(path):
            return _from_tables(*_files_beside(path))
        if path.is_file() and rows.is_workbook(path) and {"buses", "lines"} <= set(map(plain, rows.sheet_names(path))):
            found = {plain(name): lines for name, lines in rows.sheets(path).items()}
            if "buses" in found and "lines" in found:
                buses = plain_table(path, found["buses"], rows.WORKBOOK, set(_BUS))
                return _from_tables(buses, plain_table(path, found["lines"], rows.WORKBOOK, set(_FROM)), None)
    except InputError as error:
        raise NetworkError(str(error).replace(UNSURE_MARK, "Write the numbers without thousands marks.")) from None
    return catalogue.load_network(source)


def is_table_file(path: Path) -> bool:
    """Whether the name is that of a plain table of buses or lines."""
    return path.suffix.lower() in _TABLE_SUFFIXES and not is_pandapower_json(path) and not is_script(path)


def table_files(path: Path) -> tuple[Path, Path, Path]:
    """From either of a pair: the buses, the lines, and where the base voltage may be."""
    name = re.sub("buses|lines", "\0", path.name, count=1, flags=re.IGNORECASE)
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    wanted = [name.replace("\0", word) for word in ("buses", "lines", "base")]
    buses, lines, base = (beside.get(file.lower(), path.with_name(file)) for file in wanted)
    if "\0" not in name or not (buses.is_file() and lines.is_file()):
        raise InputError(
            f"{path}: a network in tables is a pair of files, such as buses.csv and lines.csv. Name them so."
        )
    return buses, lines, base


def _files_beside(path: Path) -> tuple[Table, Table, Table | None]:
    buses, lines, base = table_files(path)
    basis = plain_table(base, *rows.read_rows(base), set(_KV)) if base.is_file() else None
    return (
        plain_table(buses, *rows.read_rows(buses), set(_BUS)),
        plain_table(lines, *rows.read_rows(lines), set(_FROM)),
        basis,
    )


def _find(table: Table, names: dict) -> tuple[pd.Series, float] | None:
    headers = {plain(re.sub(r"[][()]", " ", header)): header for header in table.cells.columns}
    return next(((table.column(headers[name]), factor) for name, factor in names.items() if name in headers), None)


def _labels(table: Table, names: dict) -> pd.Series:
    found = _find(table, names)
    if found is None:
        raise InputError(f"{table.path}: there is no column {next(iter(names)).replace(' ', '_')}. Add it.")
    return found[0]


def _numbers(table: Table, names: dict, default: float | None = None) -> pd.Series:
    found = _find(table, names)
    if found is None and default is not None:
        return pd.Series(default, table.cells.index)
    cells = _labels(table, names)
    values = parse_numbers(table.path, cells, table.cells, table.separator, None, []) * (found[1] if found else 1)
    if default is None and values.isna().any():
        raise InputError(f"{table.path}, line {values.isna().idxmax()}: {cells.name} is empty. Give a number.")
    return values.fillna(default or 0.0)


def _from_tables(buses: Table, lines: Table, base: Table | None) -> pp.pandapowerNet:
    names = _labels(buses, _BUS)
    blank = names == ""
    if blank.any():
        raise InputError(f"{buses.path}, line {blank.idxmax()}: the bus has no name. Name it, or remove the row.")
    twice = names.duplicated()
    if twice.any():
        raise InputError(
            f"{buses.path}, line {twice.idxmax()}: bus '{names[twice.idxmax()]}' comes again. List each once."
        )
    kv = _numbers(base or buses, _KV, 0.0)
    if kv[kv > 0].nunique() != 1:
        raise InputError(
            f"{buses.path}: give one line-to-line voltage, in a column kv. Tables cannot hold a transformer."
        )
    _labels(buses, _NUMBERS["p_kw"])
    loads = pd.DataFrame({key: _numbers(buses, _NUMBERS[key], 0.0) for key in ("p_kw", "q_kvar")}).set_axis(names)
    links = pd.DataFrame({"from_bus": _labels(lines, _FROM), "to_bus": _labels(lines, _TO)})
    for end, cells in links.items():
        unknown = ~cells.isin(names)
        if unknown.any():
            name = cells[unknown.idxmax()]
            raise InputError(
                f"{lines.path}, line {unknown.idxmax()}: {end} '{name}' is no bus. {suggestion(name, names)}"
            )
    for key, default in (("r_ohm", None), ("x_ohm", None), ("b_us", 0.0), ("rating_a", 0.0)):
        links[key] = _numbers(lines, _NUMBERS[key], default)
    bare = (links.r_ohm < 0) | ((links.r_ohm == 0) & (links.x_ohm == 0))
    if bare.any():
        raise InputError(
            f"{lines.path}, line {bare.idxmax()}: a line needs an impedance, and no negative r_ohm. Mend it."
        )
    marked = _find(buses, {"source": 0, "slack": 0})
    named = base and _find(base, {"slack bus": 0})
    sources = (
        names[marked[0].str.lower().isin(_YES)]
        if marked
        else names[names == named[0].iloc[0]]
        if named
        else names.head(1)
    )
    if len(sources) != 1:
        raise InputError(f"{buses.path}: {len(sources)} buses are marked as the source. Mark exactly one.")
    if len(links) and sources.iloc[0] not in {*links.from_bus, *links.to_bus}:
        raise InputError(
            f"{buses.path}, line {sources.index[0]}: no line reaches the source, '{sources.iloc[0]}'. "
            "Put the source first, or mark it in a column source."
        )
    net = network_from_tables(buses.path.stem, loads, links, kv=float(kv.max()), source=sources.iloc[0])
    net.line.loc[(links.rating_a > 0).to_numpy(), "max_i_ka"] = links.rating_a[links.rating_a > 0].to_numpy() / 1e3
    closed = _find(lines, {"closed": 0, "in service": 0})
    if closed:
        states = closed[0].str.lower()
        refuse(lines.path, states, ~states.isin([*_YES, *_NO, ""]), "says neither closed nor open. Write 1 or 0.")
        net.line["in_service"] = ~states.isin(_NO).to_numpy()
    net.ext_grid["vm_pu"] = float(_numbers(base, {"slack vm pu": 1}, 1.0).iloc[0]) if base else 1.0
    return net
