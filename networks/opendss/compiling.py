"""Have OpenDSS build and solve a circuit, and take it out as plain data. This runs in the child process."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cosim.networks.circuit import Complexes
from cosim.networks.flow import NetworkError
from cosim.networks.opendss import engine as dss
from cosim.networks.opendss.commands import Command
from cosim.networks.opendss.compiled import Bus, Compiled, Part
from cosim.networks.opendss.control_data import read_controls
from cosim.networks.opendss.engine import Engine
from cosim.networks.opendss.load_shapes import ShapeReader
from cosim.networks.opendss.power_elements import read_customers, read_plants
from cosim.networks.opendss.wording import Remarks
from cosim.networks.unbalanced.model import GROUND, Source

_ADMITTANCES = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault", "gictransformer")
_CURRENT_SOURCES = ("isource", "indmach012", "vccs", "upfc", "vsconverter", "gicline", "gicsource")
_PROTECTION = ("fuse", "relay", "recloser", "swtcontrol")
_OTHER_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol")
_DEFAULT_AMPERES = (400, 600)
"""The normal and the emergency rating of a line for which the script gives none."""


def compile_circuit(commands: Sequence[Command], source_vm_pu: float | None) -> Compiled:
    """The last steps change the circuit, so the order matters."""
    engine, is_solved, controls_rest = dss.settled(commands, source_vm_pu)
    remarks = Remarks()
    if not is_solved:
        remarks.add("OpenDSS finds no solution for the circuit as the script states it. Lower network.load_scale.")
    elif not controls_rest:
        remarks.add("OpenDSS's controls do not come to rest, so they are taken where it stopped. Widen their bands.")
    _remark_on_rest(engine, remarks)
    solved_v = dss.node_volts(engine)
    if not np.isfinite(solved_v).all():
        raise NetworkError("OpenDSS finds no voltages for the circuit. Look for an element without an impedance.")

    buses = _buses(engine)
    parts = [_part(engine, kind) for kind in _ADMITTANCES for _ in dss.each_enabled(engine, kind)]
    sources = []
    source_buses = []
    for _ in dss.each_enabled(engine, "vsource"):
        sources.append(_source(engine, solved_v, remarks))
        source_buses.append(dss.element_buses(engine)[0])
    steady_amperes = _current_sources(engine, solved_v, parts, remarks)
    shapes = ShapeReader(engine, remarks)
    customers = read_customers(engine, commands, shapes, remarks)
    plants = read_plants(engine, commands, solved_v, shapes, remarks)
    controls = read_controls(engine, parts, buses, remarks)
    return Compiled(
        name=engine.Circuit.Name(),
        buses=buses,
        solved_v=solved_v,
        is_solved=is_solved,
        nominal_v=_nominal_volts(engine),
        parts=parts,
        sources=sources,
        source_buses=source_buses,
        customers=customers,
        plants=plants,
        steady_amperes=steady_amperes,
        controls=controls,
        shapes=shapes.used,
        notices=remarks.notices(),
    )


def _remark_on_rest(engine: Engine, remarks: Remarks) -> None:
    if engine.Settings.CktModel():
        remarks.add("The circuit is a positive-sequence model, so all its powers and losses are those of one phase.")
    for kind in _PROTECTION:
        for name in dss.each_enabled(engine, kind):
            sentence = "Protection and switch controls never act, so each switch stays as OpenDSS leaves it: {}."
            remarks.add(sentence, f"{kind}.{name}")
    for kind in _OTHER_CONTROLS:
        for name in dss.each_enabled(engine, kind):
            sentence = (
                "These controls act only in OpenDSS's first solution, whose powers become the stated ones. "
                "Elements with a shape follow it without them: {}."
            )
            remarks.add(sentence, f"{kind}.{name}")
    for name in dss.each_enabled(engine, "fault"):
        remarks.add("These faults are in the circuit at all times, and their power is a loss: {}.", f"fault.{name}")


def _buses(engine: Engine) -> list[Bus]:
    nodes: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for node, name in enumerate(engine.Circuit.YNodeOrder()):
        bus, _, number = name.lower().rpartition(".")
        nodes[bus][int(number)] = node
    buses = []
    for position, name in enumerate(engine.Circuit.AllBusNames()):
        engine.Circuit.SetActiveBusi(position)
        place = (engine.Bus.X(), engine.Bus.Y()) if engine.Bus.Coorddefined() else None
        buses.append(Bus(name.lower(), dict(sorted(nodes[name.lower()].items())), 1e3 * engine.Bus.kVBase(), place))
    return buses


def _part(engine: Engine, kind: str) -> Part:
    element = engine.CktElement
    buses = dss.element_buses(engine)
    phases = range(1, element.NumPhases() + 1)
    is_open = any(all(element.IsOpen(terminal + 1, phase) for phase in phases) for terminal in range(len(buses)))
    part = Part(dss.primitive(engine), buses, len(phases), not is_open)
    if kind == "line":
        is_default = (element.NormalAmps(), element.EmergAmps()) == _DEFAULT_AMPERES
        return part._replace(normal_amperes=element.NormalAmps(), has_default_rating=is_default)
    if part.is_transformer:
        return part._replace(normal_amperes=element.NormalAmps(), normal_kva=dss.number(engine, "normhkva"))
    return part


def _source(engine: Engine, solved_v: Complexes, remarks: Remarks) -> Source:
    """Its inner voltage follows from its current, whatever its sequence and its way of stating an impedance."""
    impedance = dss.primitive(engine)
    phases = len(impedance.nodes) // 2
    ends_v = np.append(solved_v, 0)[impedance.nodes]
    drop_v = np.linalg.solve(impedance.siemens[:phases, :phases], dss.as_complex(engine.CktElement.Currents())[:phases])
    if any(dss.text(engine, shape) for shape in ("yearly", "daily", "duty")):
        remarks.add("These sources hold their stated voltage, and their shapes are not followed: {}.", impedance.name)
    return Source(impedance, np.append(ends_v[:phases] - ends_v[phases:] - drop_v, np.zeros(phases)))


def _current_sources(engine: Engine, solved_v: Complexes, parts: list[Part], remarks: Remarks) -> dict[int, complex]:
    """The current that they draw from each node. One that joins two buses also adds its admittance to `parts`."""
    drawn: defaultdict[int, complex] = defaultdict(complex)
    for kind in _CURRENT_SOURCES:
        for name in dss.each_enabled(engine, kind):
            sentence = "These keep the current that they have in OpenDSS's solution, and follow no series: {}."
            remarks.add(sentence, f"{kind}.{name}")
            amperes = dss.as_complex(engine.CktElement.Currents())
            if len(set(dss.element_buses(engine))) > 1 and kind != "isource":
                parts.append(_part(engine, kind))
                amperes -= parts[-1].primitive.siemens @ np.append(solved_v, 0)[parts[-1].primitive.nodes]
            for node, current in zip(dss.element_nodes(engine).tolist(), amperes, strict=True):
                drawn[node] += current
    drawn.pop(GROUND, None)
    return dict(drawn)


def _nominal_volts(engine: Engine) -> Complexes:
    engine.Text.Command("batchedit vsource..* pu=1")
    for kind in ("transformer", "autotrans"):
        for name in dss.each_enabled(engine, kind):
            taps = dss.numbers(engine, "taps")
            if set(taps) != {1}:
                engine.Text.Command(f'edit "{kind}.{name}" taps={[1] * len(taps)}')
    engine.Text.Command("batchedit isource..* amps=0")
    engine.Text.Command("calcvoltagebases")
    return np.nan_to_num(dss.node_volts(engine))
