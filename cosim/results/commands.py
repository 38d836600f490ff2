"""The commands that a results file offers for repeating a run. People paste them, so each must be one plain call."""

import ast
import re
import shlex
from typing import Any

_LEFT_OUT = "# The stored command is left out, as it was not one plain call of cosim."
_OBJECT_PLACEHOLDER = re.compile(r"(?<=[\[ ])<+[\w ./-]*>+(?=[,\]])")
_DATA_NODES = (ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.UnaryOp, ast.USub, ast.Name, ast.Load)


def with_plain_commands(provenance: dict[str, Any]) -> dict[str, Any]:
    """Change it in place. What this program wrote stays as it is."""
    for holder in (provenance, *provenance.get("failures", [])):
        stored = holder.get("command")
        if stored is not None and not (_is_plain_shell(stored) or _is_plain_python(stored)):
            holder["command"] = _LEFT_OUT
    offered = {failure.get("command") for failure in provenance.get("failures", [])}
    for number, notice in enumerate(provenance["notices"]):
        opening, phrase, command = notice.rpartition("Replay it with: ")
        if phrase and command not in offered:
            provenance["notices"][number] = opening + phrase + _LEFT_OUT
    return provenance


def _is_plain_shell(command: str) -> bool:
    """Quoting its words again changes any text that a shell would expand, or take for a second command."""
    try:
        words = shlex.split(command)
    except ValueError:
        return False
    return words[:2] == ["cosim", "run"] and shlex.join(words) == command and not re.search(r"[\x00-\x1f]", command)


def _is_plain_python(command: str) -> bool:
    if not (command.startswith("cosim.run(results.scenario") and command.isprintable()):
        return False
    try:
        call = ast.parse(_OBJECT_PLACEHOLDER.sub("None", command), mode="eval").body
    except (SyntaxError, ValueError):
        return False
    if not isinstance(call, ast.Call) or ast.unparse(call.func) != "cosim.run":
        return False
    if [ast.unparse(argument) for argument in call.args] != ["results.scenario"]:
        return False
    return all(isinstance(node, _DATA_NODES) for keyword in call.keywords for node in ast.walk(keyword.value))
