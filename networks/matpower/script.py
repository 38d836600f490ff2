"""Read the text of a `.m` file. It is never run: a few kinds of statement are understood, and the rest refused."""

import ast
import operator
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cosim.foundation.decoding import DecodingError, decode
from cosim.networks.flow import NetworkError
from cosim.networks.matpower.case import COLUMNS, BusType

_CONSTANTS = {name: float(n) for names in COLUMNS.values() for n, name in enumerate(names, start=1)}
_CONSTANTS |= {kind.name: float(kind) for kind in BusType} | {"pi": np.pi, "Inf": np.inf, "inf": np.inf}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_HARMLESS = re.compile(r"function\b.*|end|endfunction|define_constants|\[[\w\s,~]+\]\s*=\s*idx_(bus|brch|gen|cost)")
_NOT_UNDERSTOOD = (ValueError, SyntaxError, LookupError, TypeError, ArithmeticError, RecursionError)

_BLOCK_COMMENT = re.compile(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$")
_QUOTED = r"""(?:'(?:[^'\n]|'')*'|"[^"\n]*")"""
_TOKEN = re.compile(
    rf"""(?<![\w)\]]){_QUOTED}  # after a value, a quote would transpose it
    | %.*                       # a comment
    | \.\.\..*\n                # the statement goes on in the next line
    | [][{{}}();\n]
    | [^][{{}}();\n%'".]+
    | .""",
    re.VERBOSE,
)


def read_fields(path: Path) -> dict[str, Any]:
    """The fields of the struct that the file builds, such as `bus` and `baseMVA`."""
    names: dict[str, Any] = dict(_CONSTANTS)
    for line, statement in _statements(_text_of(path)):
        if statement == "return":
            break
        try:
            with np.errstate(all="raise"):
                _carry_out(statement, names)
        except NetworkError as error:
            raise NetworkError(f"{path}, line {line}: {error}") from None
        except _NOT_UNDERSTOOD:
            raise NetworkError(
                f"{path}, line {line}: the statement '{' '.join(statement.split()):.70}' is not understood, and "
                "skipping it could change the network. Remove it, or save the case from MATLAB as a .mat file."
            ) from None
    return {name.partition("__")[2]: value for name, value in names.items() if "__" in name}


def _text_of(path: Path) -> str:
    """A doubt about the encoding stops nothing: it can only touch comments and labels, which are never matched."""
    try:
        text = decode(path.read_bytes(), comment="%").text
    except DecodingError as error:
        raise NetworkError(f"{path}: {error}.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    depth = 0
    line = first_line = 1
    pieces: list[str] = []
    for token in _TOKEN.findall(text + "\n"):
        depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        line += token.endswith("\n")
        if token in (";", "\n") and depth <= 0:
            statement = "".join(pieces).strip()
            if statement:
                yield first_line, statement
            pieces = []
            first_line = line
        elif not token.startswith("%"):
            pieces.append(" " if token.startswith("...") else token)
    statement = "".join(pieces).strip()
    if statement:
        yield first_line, statement


def _carry_out(statement: str, names: dict[str, Any]) -> None:
    if _HARMLESS.fullmatch(statement):
        return
    left, right = (side.strip() for side in statement.split("=", 1))
    target = _parse(left)
    value: Any
    if right.startswith("{") and right.endswith("}") and isinstance(target, ast.Name):
        value = [label[1:-1] for label in re.findall(_QUOTED, right)]
    elif re.fullmatch(_QUOTED, right):
        value = right[1:-1]
    elif re.fullmatch(r"\[[^][]*\]", right):
        value = _table(left, right[1:-1], names)
    else:
        value = _evaluate(_parse(right), names)
    if isinstance(target, ast.Name):
        names[target.id] = np.copy(value) if isinstance(value, np.ndarray) else value
    else:
        table, cells = _cells(target, names)
        table[cells] = value


def _table(name: str, text: str, names: dict[str, Any]) -> np.ndarray:
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text)]
    rows = [cells for cells in rows if cells]
    if not rows:
        return np.empty((0, 0))
    width, _ = Counter(map(len, rows)).most_common(1)[0]
    table = np.empty((len(rows), width))
    for row, cells in enumerate(rows):
        place = f"row {row + 1} of {name}"
        if len(cells) != width:
            raise NetworkError(
                f"{place} has {len(cells)} values, and another has {width}. "
                "Give each row the same number, and write decimals with a point."
            )
        table[row] = [_number(cell, place, names) for cell in cells]
    return table


def _number(cell: str, place: str, names: dict[str, Any]) -> float:
    try:
        return float(cell)
    except ValueError:
        pass  # it may be arithmetic, or a name
    try:
        return float(_evaluate(_parse(cell), names))
    except _NOT_UNDERSTOOD:
        raise NetworkError(f"{place} holds '{cell:.30}', which is not understood. Write a number.") from None


def _parse(text: str) -> ast.expr:
    """Respell MATLAB as Python: `3:4` as a list, `mpc.bus` as `mpc__bus`, a lone `:` as `...` and `.*` as `@`."""
    text = re.sub(r"\b(\d{1,2}):(\d{1,2})\b", lambda span: str(list(range(int(span[1]), int(span[2]) + 1))), text)
    text = re.sub(r"\[([\w\s,]+)]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]", text)
    text = re.sub(r"([A-Za-z]\w*)\.([A-Za-z])", r"\1__\2", re.sub(r"\(\s*:\s*,", "(...,", text))
    return ast.parse(text.replace(".*", "@").replace("^", "**"), mode="eval").body


def _cells(node: ast.expr, names: dict[str, Any]) -> tuple[np.ndarray, Any]:
    """The table and the index that `table(rows, columns)` stands for."""
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and len(node.args) == 2):
        raise ValueError
    table = names[node.func.id]
    indices = []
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
