"""Read a MATPOWER case. A `.m` file is never run: a few kinds of statement are understood, and the rest refused."""

import ast
import operator
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.converter.pypower import from_ppc
from scipy.io import loadmat

from cosim.networks.flow import NetworkError

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
}
_CONSTANTS = {name: float(n) for names in _COLUMNS.values() for n, name in enumerate(names.split(), start=1)}
_CONSTANTS |= {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4, "pi": np.pi, "Inf": np.inf, "inf": np.inf}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_HARMLESS = re.compile(r"function\b.*|end|define_constants|\[[\w\s,~]+\]\s*=\s*idx_(bus|brch|gen|cost)")


def read_matpower(path: Path) -> pp.pandapowerNet:
    case = _from_mat(path) if path.suffix.lower() == ".mat" else _from_m(path)
    if str(case.get("version", "2")) != "2" or np.size(case.get("dcline", [])):
        raise NetworkError(f"{path}: only cases of version 2 without DC lines are read. Save it so from MATPOWER.")
    tables = {}
    for name, columns in _COLUMNS.items():
        table, width = (
            np.atleast_2d(np.asarray(case.get(name, []), dtype=float)),
            len(columns.split()) - 2 * (name == "branch"),
        )
        if table.shape[1] < width or np.isnan(table[:, :width]).any() or "baseMVA" not in case:
            raise NetworkError(f"{path}: it needs baseMVA, and a table {name} of {width} columns of numbers. Add them.")
        tables[name] = np.pad(table, ((0, 0), (0, max(25 - table.shape[1], 0))))
    bus = tables["bus"]
    bus[bus[:, 9] <= 0, 9] = 1  # a case in per unit may leave its voltages out
    try:
        base_mva = np.asarray(case["baseMVA"], float).item()
        tables["branch"] = _convertible(tables["branch"], bus, base_mva)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            net = from_ppc(tables | {"baseMVA": base_mva, "version": "2"})
    except Exception as error:  # the converter raises whatever the odd table happens to cause
        raise NetworkError(f"{path}: pandapower cannot convert it ({error!r}). Check its bus numbers.") from error
    net.bus["name"], net["name"] = net.bus.index.astype(str), path.stem
    return net


def _convertible(branch: np.ndarray, bus: np.ndarray, base_mva: float) -> np.ndarray:
    """The same network, without the kinds of transformer that pandapower's converter gets wrong."""
    row = {number: position for position, number in enumerate(bus[:, 0])}
    ends = np.array([[row[number] for number in pair] for pair in branch[:, :2]])
    kv, ratio = bus[ends, 9], np.where(branch[:, 8] == 0, 1, branch[:, 8])
    transforms = (ratio != 1) | (branch[:, 9] != 0) | (kv[:, 0] != kv[:, 1])
    charging_mvar = branch[:, 4] / 2 * base_mva * transforms * (branch[:, 10] != 0)
    np.add.at(bus[:, 5], ends, np.column_stack([charging_mvar / ratio**2, charging_mvar]))
    branch[transforms, 4] = 0
    up = kv[:, 0] < kv[:, 1]  # its tap must sit on the high side
    branch[up, :2], branch[up, 2:4] = branch[up, 1::-1], branch[up, 2:4] * ratio[up, None] ** 2
    branch[up, 8], branch[up, 9] = 1 / ratio[up], -branch[up, 9]
    return branch[~transforms | (branch[:, 10] != 0)]


def _from_mat(path: Path) -> dict[str, Any]:
    try:
        held = loadmat(path, simplify_cells=True)
    except Exception as error:  # as above
        raise NetworkError(f"{path}: not a MATLAB file of version 7 or earlier ({error}). Save it with -v7.") from error
    return next((value for value in held.values() if isinstance(value, dict) and "bus" in value), held)


def _from_m(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    names: dict[str, Any] = dict(_CONSTANTS)
    for line, statement in _statements(text.replace("\r\n", "\n").replace("\r", "\n")):
        if statement == "return":
            break
        try:
            with np.errstate(all="raise"):
                _carry_out(statement, names)
        except (ValueError, SyntaxError, LookupError, TypeError, ArithmeticError, RecursionError):
            raise NetworkError(
                f"{path}, line {line}: the statement '{' '.join(statement.split()):.70}' is not "
                "understood, and skipping "
                "it could change the network. Remove it, or save the case from MATLAB as a .mat file."
            ) from None
    return {name.partition("__")[2]: value for name, value in names.items() if "__" in name}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda block: "\n" * block[0].count("\n"), text)
    depth, line, first, pieces = 0, 1, 1, list[str]()
    for token in re.findall(r"(?<![\w)\]])'[^'\n]*'|%.*|\.\.\..*\n|[][{}();\n]|[^][{}();\n%'.]+|.", text + "\n"):
        depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        if token in (";", "\n") and depth <= 0:
            if statement := "".join(pieces).strip():
                yield first, statement
            pieces, first = [], line + (token == "\n")
        elif not token.startswith("%"):
            pieces.append(" " if token.startswith("...") else token)
        line += token.endswith("\n")
    if statement := "".join(pieces).strip():
        yield first, statement


def _carry_out(statement: str, names: dict[str, Any]) -> None:
    if _HARMLESS.fullmatch(statement):
        return
    left, right = (side.strip() for side in statement.split("=", 1))
    target = _parse(left)
    if right.startswith("{") and right.endswith("}") and isinstance(target, ast.Name):
        return  # labels
    if re.fullmatch(r"'[^']*'", right):
        value: Any = right[1:-1]
    elif re.fullmatch(r"\[[^][]*\]", right):
        rows = [cells for row in re.split(r"[;\n]", right[1:-1]) if (cells := row.replace(",", " ").split())]
        value = np.array([[_number(cell, names) for cell in cells] for cells in rows], dtype=float)
    else:
        value = _evaluate(_parse(right), names)
    if isinstance(target, ast.Name):
        names[target.id] = np.copy(value) if isinstance(value, np.ndarray) else value
    else:
        table, cells = _cells(target, names)
        table[cells] = value


def _number(cell: str, names: dict[str, Any]) -> float:
    try:
        return float(cell)
    except ValueError:
        return float(_evaluate(_parse(cell), names))


def _parse(text: str) -> ast.expr:
    text = re.sub(r"\b(\d{1,2}):(\d{1,2})\b", lambda span: str(list(range(int(span[1]), int(span[2]) + 1))), text)
    text = re.sub(r"\[([\w\s,]+)]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]", text)
    text = re.sub(r"([A-Za-z]\w*)\.([A-Za-z])", r"\1__\2", re.sub(r"\(\s*:\s*,", "(...,", text))
    return ast.parse(text.replace(".*", "@").replace("^", "**"), mode="eval").body


def _cells(node: ast.expr, names: dict[str, Any]) -> tuple[np.ndarray, Any]:
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and len(node.args) == 2):
        raise ValueError
    table, indices = names[node.func.id], []
    for argument, size in zip(node.args, np.shape(table), strict=True):
        whole = isinstance(argument, ast.Constant) and argument.value is ...
        indices.append(np.arange(size) if whole else np.ravel(_evaluate(argument, names)).astype(int) - 1)
    if min(index.min() for index in indices) < 0:
        raise ValueError
    return table, np.ix_(*indices)


def _evaluate(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name):
            return names[name]
        case ast.List(elts=items):
            return np.array([_evaluate(item, names) for item in items], dtype=float)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluate(operand, names)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, names))
        case ast.BinOp(left=first, op=sign, right=second):
            left, right = (np.asarray(_evaluate(side, names), dtype=float) for side in (first, second))
            if isinstance(sign, ast.MatMult):
                return left * right
            if isinstance(sign, ast.Pow) and not isinstance(second, ast.BinOp):
                return np.float64(left.item()) ** right.item()
            if (
                right.size == 1
                or isinstance(sign, ast.Add | ast.Sub)
                or (left.size == 1 and isinstance(sign, ast.Mult))
            ):
                return _OPERATORS[type(sign)](left, right)  # anything else would be matrix algebra
            raise ValueError
    table, cells = _cells(node, names)
    return table[cells].item() if table[cells].size == 1 else table[cells]
