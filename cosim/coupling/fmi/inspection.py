"""What `cosim inspect` shows of an FMU."""

from pathlib import Path
from typing import Any

from cosim.coupling.fmi.description import Variable, read_fmu

_LISTED = {"inputs": "input", "outputs": "output", "parameters": "parameter"}


def inspect_fmu(path: Path, as_text: bool) -> dict[str, Any]:
    """Its variables come as lines of text, or else as tables."""
    fmu = read_fmu(path)
    found: dict[str, Any] = {
        "file": str(path),
        "model": fmu.model,
        "fmi_version": fmu.fmi_version,
        "tool": fmu.tool,
        "platforms": fmu.platforms,
        "fixed_step_s": fmu.fixed_step_s,
    }
    describe = _line if as_text else _table
    for heading, causality in _LISTED.items():
        found[heading] = [describe(fmu.variables[name]) for name in fmu.having(causality)]
    found["other_variables"] = sum(variable.causality not in _LISTED.values() for variable in fmu.variables.values())
    return found | {"assumed": [], "questions": [fmu.obstacle] if fmu.obstacle else []}


def _table(variable: Variable) -> dict[str, Any]:
    return {key: getattr(variable, key) for key in ("name", "type", "size", "unit", "start", "meaning")}


def _line(variable: Variable) -> str:
    facts = [variable.type if variable.size is None else f"{variable.size} of {variable.type}"]
    if variable.is_real:
        facts.append(f"in {variable.unit}" if variable.unit else "no unit")
    if variable.start is not None:
        facts.append(f"starts at {variable.start}")
    line = f"{variable.name} ({', '.join(facts)})"
    return f"{line}: {variable.meaning}" if variable.meaning else line
