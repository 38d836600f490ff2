"""The commands that a results file offers for repeating a run. People paste them, so each must be one plain call."""

import ast
import re
from typing import Any

from cosim.foundation.shell import command_line, suits_every_shell, words_of

_LEFT_OUT = "# The stored command is left out, as it was not one plain call of cosim."
_NOT_FOR_WINDOWS = "# The stored command is left out, as cmd or PowerShell would misread it."
_OBJECT_PLACEHOLDER = re.compile(r"(?<=[\[ ])<+[\w ./-]*>+(?=[,\]])")
_DATA_NODES = (ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.UnaryOp, ast.USub, ast.Name, ast.Load)


def with_plain_commands(provenance: dict[str, Any]) -> dict[str, Any]:
    """Change it in place. What this program wrote stays, with the quotes that this system's shells need."""
    offered = {}
    for holder in (provenance, *provenance.get("failures", [])):
        stored = holder.get("command")
        if stored is not None:
            holder["command"] = offered[stored] = _plain(stored)
    for number, notice in enumerate(provenance["notices"]):
        opening, phrase, command = notice.rpartition("Replay it with: ")
        if phrase:
            provenance["notices"][number] = opening + phrase + offered.get(command, _LEFT_OUT)
    return provenance


def _plain(command: str) -> str:
    if _is_plain_python(command):
        return command
    words = words_of(command)
    if words is None or words[:2] != ["cosim", "run"] or re.search(r"[\x00-\x1f]", command):
        return _LEFT_OUT
    return command_line(words) if suits_every_shell(words) else _NOT_FOR_WINDOWS


def _is_plain_python(command: str) -> bool:
    if not (command.startswith("cosim.run(results.scenario") and command.isprintable()):
        return False
    try:
        call = ast.parse(_OBJECT_PLACEHOLDER.sub("None", command), mode="eval").body
    except SyntaxError, ValueError:
        return False
    if not isinstance(call, ast.Call) or ast.unparse(call.func) != "cosim.run":
        return False
    if [ast.unparse(argument) for argument in call.args] != ["results.scenario"]:
        return False
    return all(isinstance(node, _DATA_NODES) for keyword in call.keywords for node in ast.walk(keyword.value))
