"""Solve snapshots of a run in OpenDSS. This runs in the child process."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.foundation.arrays import Floats, Indices
from cosim.networks.circuit import Complexes
from cosim.networks.opendss import engine as dss
from cosim.networks.opendss.commands import Command
from cosim.networks.opendss.control_data import close_steps
from cosim.networks.opendss.engine import Engine

_DEVICE = "cosim_referee_device_"
_ANY_VOLTAGE = "vminpu=0.01 vlowpu=0.005 vmaxpu=10"
"""Or OpenDSS turns a load into an impedance below 0.95 p.u."""
_TOLERANCES = (1e-9, 1e-6)
"""The second serves circuits in which rounding keeps OpenDSS from the first."""


class Device(NamedTuple):
    """A constant power between two nodes."""

    terminal: str
    base_v: float


class Question(NamedTuple):
    """What all cases share."""

    node_names: list[str]
    load_names: list[str]
    devices: list[Device]
    rated: list[tuple[str, int]]
    """Each rated element, and how many of its conductors count."""


class Case(NamedTuple):
    """One snapshot."""

    load_kva: Complexes
    device_kva: Complexes
    taps: dict[str, tuple[int, float]]
    """By transformer, a winding and its ratio."""
    states: dict[str, list[int]]
    """By capacitor."""
    start_v: Complexes | None


class Answer(NamedTuple):
    """OpenDSS's solution of one case."""

    converged: bool
    node_v: Complexes
    import_kw: float
    losses_kw: float
    amperes: Floats
    """The highest in each rated element."""


def solve_cases(
    commands: Sequence[Command], source_vm_pu: float | None, question: Question, cases: list[Case]
) -> list[Answer]:
    """The circuit is built once."""
    engine = dss.settled(commands, source_vm_pu).engine
    command = engine.Text.Command
    command("set loadmult=1 year=0 maxiterations=500")
    if engine.Solution.LoadModel() == dss.ALL_ADMITTANCES:  # that must not apply to the devices
        command("batchedit load..* model=2")
        command("set loadmodel=powerflow")
    for kind in ("generator", "pvsystem", "storage"):
        for _ in dss.each_enabled(engine, kind):
            engine.CktElement.Enabled(False)
    devices = [f"{_DEVICE}{number}" for number in range(len(question.devices))]
    for name, device in zip(devices, question.devices, strict=True):
        command(f'new load.{name} bus1="{device.terminal}" phases=1 kv={device.base_v / 1e3} kw=0 {_ANY_VOLTAGE}')
    answers = []
    for case in cases:
        for name, kva in zip([*question.load_names, *devices], [*case.load_kva, *case.device_kva], strict=True):
            command(f'edit "load.{name}" kw={kva.real:.17g} kvar={kva.imag:.17g}')
        for name, (winding, ratio) in case.taps.items():
            command(f'edit "{name}" wdg={winding} tap={ratio!r}')
        for name, states in case.states.items():
            close_steps(engine, name, states)
        answers.append(_answer(engine, question, case.start_v))
    return answers


def _answer(engine: Engine, question: Question, start_v: Complexes | None) -> Answer:
    engine.Solution.SolveDirect()  # so that no case starts from another's end
    position = {name.lower(): number for number, name in enumerate(engine.Circuit.YNodeOrder())}
    nodes = np.array([position.get(name, -1) for name in question.node_names])
    if start_v is not None and np.isfinite(start_v).all():
        engine.Solution.Solve()
        _start_from(engine, nodes, start_v)
    for tolerance in _TOLERANCES:
        engine.Solution.Convergence(tolerance)
        engine.Solution.Solve()
        if engine.Solution.Converged():
            break
    import_kw = -_drawn_kw(engine, "vsource")
    # OpenDSS's own total leaves out what shunts lose.
    shunts_kw = sum(
        sum(engine.CktElement.TotalPowers()[::2])
        for kind in ("capacitor", "reactor", "fault")
        for _ in dss.each_enabled(engine, kind)
        if kind == "fault" or engine.PDElements.IsShunt()
    )
    amperes = []
    for name, conductors in question.rated:
        engine.Circuit.SetActiveElement(name)
        amperes.append(max(engine.CktElement.CurrentsMagAng()[: 2 * conductors : 2]))
    return Answer(
        converged=engine.Solution.Converged(),
        node_v=np.append(dss.node_volts(engine), 0)[nodes],
        import_kw=import_kw,
        losses_kw=engine.Circuit.Losses()[0] / 1e3 + shunts_kw,
        amperes=np.array(amperes),
    )


def _drawn_kw(engine: Engine, kind: str) -> float:
    return sum(sum(engine.CktElement.TotalPowers()[::2]) for _ in dss.each_enabled(engine, kind))


def _start_from(engine: Engine, nodes: Indices, volts: Complexes) -> None:
    """OpenDSS iterates on from the voltages that it holds, which begin with the ground's."""
    held = engine.YMatrix.VVector()
    for node, value in zip(nodes.tolist(), volts.tolist(), strict=True):
        if node >= 0:
            held[2 * node + 2] = value.real
            held[2 * node + 3] = value.imag
