"""The referee of the bundled 123-node feeder: the same tables, built and solved by OpenDSS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import opendssdirect

from cosim.networks.flow import Floats, Flow
from cosim.networks.ieee123 import phase_matrices
from cosim.networks.unbalanced.ieee123 import Ieee123
from cosim.networks.unbalanced.model import PhaseModel, Rating

_MODELS = {"PQ": 1, "Z": 2, "I": 5}
ANY_VOLTAGE = "vminpu=0.3 vlowpu=0.2 vmaxpu=2"
"""Or OpenDSS turns a load into an impedance below 0.95 p.u."""


def terminal(bus: str, phases: str) -> str:
    """A connection in OpenDSS's spelling, such as 675.1.3."""
    return ".".join([bus, *(str("abc".index(phase) + 1) for phase in phases)])


def _triangle(matrix: Floats) -> str:
    return f"[{' | '.join(' '.join(map(repr, row[: n + 1].tolist())) for n, row in enumerate(matrix))}]"


def _commands(tables: dict[str, Any], source_vm_pu: float) -> Iterator[str]:
    kv = tables["kv"]
    step_down = tables["transformer"]
    phase_kv = kv / 3**0.5
    yield "clear"
    yield "set DefaultBaseFrequency=60"
    yield f"new circuit.feeder basekv={kv} bus1={tables['source']} pu={source_vm_pu} r1=0 x1=1e-6 r0=0 x0=1e-6"
    for start, end, feet, number in tables["lines"]:
        phases = tables["configurations"][str(number)]["phases"]
        ohm, microsiemens = phase_matrices(tables["configurations"][str(number)], feet)
        yield (
            f"new line.{start}_{end} phases={len(phases)} bus1={terminal(start, phases)} "
            f"bus2={terminal(end, phases)} length=1 "
            f"rmatrix={_triangle(ohm.real)} xmatrix={_triangle(ohm.imag)} "
            f"cmatrix={_triangle(microsiemens * 1e3 / (120 * np.pi))}"
        )
    for start, end, closed in tables["switches"]:
        if closed:
            yield f"new line.{start}_{end} bus1={start} bus2={end} r1=1e-6 r0=1e-6 x1=0 x0=0 c1=0 c0=0 length=1"
    for start, end, phases, _ in tables["regulators"]:
        for phase in phases:
            yield (
                f"new transformer.{start}{phase} phases=1 buses=[{terminal(start, phase)} {terminal(end, phase)}] "
                f"kvs=[{phase_kv} {phase_kv}] kvas=[1000 1000] xhl=0.001 %loadloss=0.00001 ppm=0"
            )
    yield (
        f"new transformer.step_down buses=[{step_down['from']} {step_down['to']}] conns=[delta delta] "
        f"kvs=[{kv} {step_down['lv_kv']}] kvas=[{step_down['kva']} {step_down['kva']}] "
        f"xhl={step_down['x_percent']} %loadloss={step_down['r_percent']}"
    )
    for bus, phases, kvar in tables["capacitors"]:
        yield (
            f"new capacitor.{bus} bus1={terminal(bus, phases)} phases={len(phases)} kvar={kvar} "
            f"kv={kv if len(phases) > 1 else phase_kv}"
        )
    for number, (bus, phases, connection, model, kw, kvar) in enumerate(tables["loads"]):
        yield (
            f"new load.own{number} bus1={terminal(bus, phases)} phases={3 if len(phases) == 3 else 1} "
            f"conn={connection} "
            f"model={_MODELS[model]} kv={kv if len(phases) > 1 else phase_kv} kw={kw} kvar={kvar} {ANY_VOLTAGE}"
        )
    yield f"set voltagebases=[{kv} {step_down['lv_kv']}]"
    yield "calcvoltagebases"
    yield "set tolerance=1e-8 maxiterations=200 controlmode=off"


class OpenDss:
    """The unbalanced feeder in OpenDSS, solved one snapshot at a time."""

    name = "OpenDSS"

    def __init__(self, data: Ieee123, model: PhaseModel, source_vm_pu: float) -> None:
        self._data = data
        self._model = model
        self._source_vm_pu = source_vm_pu
        self.engine = opendssdirect.dss.NewContext()
        self.engine.Basic.AllowChangeDir(False)

    def build(self, taps: Floats) -> None:
        data = self._data
        command = self.engine.Text.Command
        for line in _commands(data.tables, self._source_vm_pu):
            command(line)
        for regulator, tap in zip(self._model.controls, taps, strict=True):
            bus, _, phases = regulator.name.partition(".")
            for phase in phases:
                command(f"edit transformer.{bus}{phase} wdg=2 tap={1 + data.tables['tap_step_pu'] * tap}")

    def add_device(self, bus: str, phase: str, kw: float, kvar: float) -> None:
        """A constant power, which the scale on the feeder's own loads leaves alone."""
        self.engine.Text.Command(
            f"new load.at{bus}{phase} bus1={terminal(bus, phase)} phases=1 kv={self._data.tables['kv'] / 3**0.5} "
            f"kw={kw} kvar={kvar} status=fixed {ANY_VOLTAGE}"
        )

    def voltages_pu(self) -> Floats:
        """In the order of the model's phases."""
        solved = dict(zip(self.engine.Circuit.AllNodeNames(), self.engine.Circuit.AllBusMagPu(), strict=True))
        return np.array([solved[terminal(bus, phase)] for bus, phase in self._data.node])

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats, taps: Floats) -> Flow:
        """Each snapshot at its own taps. The columns are those of our own solver."""
        data = self._data
        circuit = self.engine.Circuit
        names = [column.name for column in self._model.columns]
        flow = Flow._allocate(p_kw.shape, len(self._model.ratings))
        for row in range(len(p_kw)):
            self.build(taps[row])
            kva = dict(zip(names, p_kw[row] + 1j * q_kvar[row], strict=True))
            for bus, phase in data.node:
                drawn = kva[f"{bus}.{phase}"] + kva[bus] / len(data.phases[bus])
                if drawn:
                    self.add_device(bus, phase, drawn.real, drawn.imag)
            self.engine.Solution.LoadMult(float(load_scale[row]))
            self.engine.Solution.Solve()
            flow.converged[row] = self.engine.Solution.Converged()
            phases_pu = dict(zip(data.node, self.voltages_pu(), strict=True))
            means_pu = [np.mean([phases_pu[bus, phase] for phase in data.phases[bus]]) for bus in data.buses]
            flow.vm_pu[row] = [*means_pu, *phases_pu.values()]
            flow.losses_kw[row] = circuit.Losses()[0] / 1e3
            flow.import_kw[row] = -circuit.TotalPower()[0]
            flow.loading_percent[row] = [self._loading_percent(rating) for rating in self._model.ratings]
        flow._blank_diverged()
        return flow

    def _loading_percent(self, rating: Rating) -> float:
        """Of the phase that carries most into the line."""
        self.engine.Circuit.SetActiveElement(self._model.elements[rating.element].name)
        amperes = self.engine.CktElement.CurrentsMagAng()[::2]
        return 100 * max(amperes[: self.engine.CktElement.NumPhases()]) / rating.amperes[0]
