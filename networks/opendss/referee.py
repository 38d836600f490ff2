"""The referee of an imported circuit: its own script, solved by OpenDSS in a child process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.networks.circuit import Complexes
from cosim.networks.flow import Flow
from cosim.networks.opendss.child import in_child
from cosim.networks.opendss.commands import Command
from cosim.networks.opendss.solving_again import Case, Device, Question, solve_cases
from cosim.networks.unbalanced.model import GROUND, Bank, PhaseModel, Port


class _Outlet(NamedTuple):
    column: int
    port: Port


@dataclass(frozen=True)
class ScriptReferee:
    """Lines, transformers and loads are the script's own. Plants and devices are added as constant powers."""

    commands: Sequence[Command]
    source_vm_pu: float | None
    solver: Any
    """Ours. Where a load's law jumps, a snapshot can have several solutions, so OpenDSS starts from that solver's."""
    node_names: list[str]
    load_names: list[str]
    limit_s: float

    name = "OpenDSS"
    is_slow_to_start = True

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Any, taps: Floats | None = None) -> Flow:
        """Each snapshot with the controls at its own `taps`."""
        model: PhaseModel = self.solver.model
        positions = np.tile(self.solver.positions, (len(p_kw), 1)) if taps is None else taps
        drawn_kva = p_kw + 1j * q_kvar
        drawn_kva[:, list(model.steady_kva)] += list(model.steady_kva.values())
        used = np.flatnonzero(drawn_kva.any(axis=0)).tolist()
        outlets = [_Outlet(column, port) for column in used for port in model.columns[column].ports]
        shares = np.array([1 / len(model.columns[outlet.column].ports) for outlet in outlets])
        starts: Any = [None] * len(p_kw)
        if any(load.law.jumps for load in model.loads):
            starts = self.solver.sense(p_kw, q_kvar, load_scale, positions, np.arange(model.nodes))
        cases = [
            Case(
                load_kva=self._load_kva(load_scale[row]),
                device_kva=drawn_kva[row, [outlet.column for outlet in outlets]] * shares,
                **self._controls_at(positions[row]),
                start_v=starts[row],
            )
            for row in range(len(p_kw))
        ]
        question = Question(
            node_names=self.node_names,
            load_names=self.load_names,
            devices=[Device(self._terminal(outlet.port), outlet.port.base_v) for outlet in outlets],
            rated=[(model.elements[rating.element].name, len(rating.rows)) for rating in model.ratings],
        )
        answers = in_child(solve_cases, self.commands, self.source_vm_pu, question, cases, limit_s=2 * self.limit_s)

        flow = Flow._allocate(p_kw.shape, len(model.ratings))
        for row, answer in enumerate(answers):
            flow.converged[row] = answer.converged
            flow.vm_pu[row] = model.column_vm_pu(answer.node_v)
            flow.losses_kw[row] = answer.losses_kw
            flow.import_kw[row] = answer.import_kw
            flow.loading_percent[row] = 100 * answer.amperes / [rating.amperes[0] for rating in model.ratings]
        flow._blank_diverged()
        return flow

    def _load_kva(self, scale: Any) -> Complexes:
        loads = self.solver.model.loads
        stated = np.array([load.kva for load in loads], dtype=complex)
        kva = scale if np.iscomplexobj(scale) else np.where([load.scales for load in loads], scale * stated, stated)
        return np.where([load.holds_kvar for load in loads], kva.real + 1j * stated.imag, kva)

    def _controls_at(self, positions: Floats) -> dict[str, Any]:
        model: PhaseModel = self.solver.model
        taps = {}
        states = {}
        for control, position in zip(model.controls, positions, strict=True):
            actuator = control.acts_on
            name = model.elements[actuator.element].name
            if isinstance(actuator, Bank):
                states[name] = actuator.closed_at(position).astype(int).tolist()
            else:
                taps[name] = (int(control.settings["tapwinding"]), float(1 + actuator.step_pu * position))
        return {"taps": taps, "states": states}

    def _terminal(self, port: Port) -> str:
        end = "0" if port.end == GROUND else self.node_names[port.end].rpartition(".")[2]
        return f"{self.node_names[port.start]}.{end}"
