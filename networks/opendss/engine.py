"""Solving a circuit in OpenDSS, and reading the active element. All of this runs in the child process."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.foundation.arrays import Indices
from cosim.networks.circuit import Complexes
from cosim.networks.flow import NetworkError
from cosim.networks.opendss.commands import Command
from cosim.networks.opendss.replay import replayed
from cosim.networks.unbalanced.model import Primitive

Engine = Any

ALL_ADMITTANCES = 2
"""The setting of LoadModel under which every load is an impedance."""

_LEAST_ITERATIONS = 200
_CONTROLS_DID_NOT_SETTLE = 485
_WHOLE_MATRIX = 2


class Settled(NamedTuple):
    """An engine whose controls are off, and stand where its solution left them."""

    engine: Engine
    is_solved: bool
    controls_rest: bool


def settled(commands: Sequence[Command], source_vm_pu: float | None) -> Settled:
    """Build the circuit, and solve it with its controls as the script has them."""
    engine = replayed(commands)
    solution = engine.Solution
    if source_vm_pu is not None:
        engine.Text.Command(f"batchedit vsource..* pu={source_vm_pu!r}")
    solution.MaxIterations(max(solution.MaxIterations(), _LEAST_ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _LEAST_ITERATIONS))
    controls_rest = _solve(engine)
    is_solved = solution.Converged() or not controls_rest
    engine.Text.Command("set controlmode=off tolerance=1e-8")
    _solve(engine)
    # Rounding can keep a circuit with nearly ideal switches from the finer tolerance.
    is_solved = (solution.Converged() or (is_solved and controls_rest)) and np.isfinite(node_volts(engine)).all()
    if not is_solved:
        solution.SolveDirect()
    return Settled(engine, bool(is_solved), controls_rest)


def _solve(engine: Engine) -> bool:
    """Return whether the controls came to rest."""
    from opendssdirect import DSSException

    try:
        engine.Solution.Solve()
    except DSSException as error:
        number, message = error.args
        if number != _CONTROLS_DID_NOT_SETTLE:
            raise NetworkError(f"OpenDSS cannot solve the circuit: {' '.join(message.split()):.400}") from None
        return False
    return True


def rebuild(engine: Engine) -> None:
    """Bring the primitive admittances up to date."""
    engine.Solution.BuildYMatrix(_WHOLE_MATRIX, False)


def each_enabled(engine: Engine, kind: str) -> Iterator[str]:
    """Make each element of a class the active one, and give its name."""
    engine.Circuit.SetActiveClass(kind)
    for name in engine.ActiveClass.AllNames() if engine.ActiveClass.Count() else []:
        engine.Circuit.SetActiveElement(f"{kind}.{name}")
        if engine.CktElement.Enabled():
            yield name.lower()


def as_complex(numbers: Sequence[float]) -> Complexes:
    """OpenDSS lists real and imaginary parts in turn."""
    return np.array(numbers, dtype=float).view(complex)


def node_volts(engine: Engine) -> Complexes:
    """Of every node, in OpenDSS's order."""
    return as_complex(engine.Circuit.YNodeVArray())


def element_nodes(engine: Engine) -> Indices:
    """Of the active element's conductors. OpenDSS's ground, 0, becomes GROUND."""
    return np.array(engine.CktElement.NodeRef(), dtype=np.int64) - 1


def element_buses(engine: Engine) -> tuple[str, ...]:
    """Of the active element's terminals, without their node numbers."""
    return tuple(bus.partition(".")[0].lower() for bus in engine.CktElement.BusNames())


def primitive(engine: Engine) -> Primitive:
    """Of the active element."""
    nodes = element_nodes(engine)
    siemens = as_complex(engine.CktElement.YPrim()).reshape(len(nodes), len(nodes), order="F")
    return Primitive(engine.CktElement.Name().lower(), nodes, np.ascontiguousarray(siemens))


def text(engine: Engine, name: str) -> str:
    """A property of the active element, in lower case."""
    return str(engine.Properties.Value(name)).lower()


def number(engine: Engine, name: str) -> float:
    """A property of the active element."""
    return float(engine.Properties.Value(name))


def numbers(engine: Engine, name: str) -> list[float]:
    """An array property of the active element."""
    return [float(word) for word in text(engine, name).strip("[]() ").replace(",", " ").split()]
