"""Put a scenario's tap changers and capacitors on an unbalanced feeder.

Each becomes a control of the model, with the settings that OpenDSS would need for it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.errors import InputError, located, suggestion
from cosim.foundation.arrays import Floats
from cosim.networks.flow import Flow
from cosim.networks.grid import Grid
from cosim.networks.unbalanced.model import Bank, Control, PhaseModel, Primitive, TapChanger, Terminal
from cosim.networks.unbalanced.solver import PhaseSolver
from cosim.scenario.controls import CapacitorSpec, TapChangerSpec
from cosim.simulation.added_controls import USUAL_STEP_PERCENT, USUAL_TAPS, check_band

_AFTER_THE_FEEDERS_OWN_S = 1e6
_PLAIN_NAME = re.compile(r"[\w#$+:-]+")


def _element_of(spec: TapChangerSpec, model: PhaseModel) -> int:
    names = [element.name for element in model.elements]
    wanted = (spec.transformer or "").lower().removeprefix("transformer.")
    if f"transformer.{wanted}" not in names:
        choices = [name.removeprefix("transformer.") for name in names if name.startswith("transformer.")]
        raise InputError(f"the feeder has no transformer '{wanted}'. {suggestion(wanted, choices)}")
    return names.index(f"transformer.{wanted}")


def commands_for(changers: Sequence[TapChangerSpec], model: PhaseModel) -> list[str]:
    """What a script lacks for these. A RegControl that never acts makes the importer find out what the tap does."""
    windings = {control.acts_on.element: control.settings.get("tapwinding") for control in model.controls}
    commands = []
    for number, spec in enumerate(changers):
        with located(f"network.tap_changers[{number}]"):
            if spec.line:
                raise InputError("line: on an OpenDSS circuit, add the regulator to the script as a transformer.")
            element = _element_of(spec, model)
            name = model.elements[element].name.removeprefix("transformer.")
            if not _PLAIN_NAME.fullmatch(name):
                raise InputError(f"the name '{name}' cannot be passed to OpenDSS. Rename the transformer.")
        if spec.step_percent or spec.taps:
            taps = spec.taps or USUAL_TAPS
            reach = taps * (spec.step_percent or USUAL_STEP_PERCENT) / 100
            winding = f"transformer.{name} wdg={windings.get(element) or 2:.0f}"
            commands.append(f"edit {winding} mintap={1 - reach!r} maxtap={1 + reach!r} numtaps={2 * taps}")
        if element not in windings:
            commands.append(f"new regcontrol.on_{name} transformer={name} winding=2 maxtapchange=0")
            windings[element] = 2.0
    return commands


def _column(grid: Grid, name: str) -> int:
    spelt = name.lower() if grid.is_from_script else name
    if spelt not in grid.bus_names:
        raise InputError(f"the feeder has no bus '{name}'. {suggestion(spelt, grid.bus_names)}")
    column = grid.bus_names.index(spelt)
    if not grid.energised[column]:
        raise InputError(f"no source reaches bus {name}. Choose another.")
    return column


def with_tap_changer(model: PhaseModel, grid: Grid, spec: TapChangerSpec, turn: int) -> tuple[PhaseModel, int]:
    """The model with this relay in place of its transformer's, and the number of that control."""
    element = _element_of(spec, model)
    number = next((n for n, control in enumerate(model.controls) if control.acts_on.element == element), None)
    if number is None:
        raise InputError(f"the effect of the tap of {spec.transformer} is not known. Choose another transformer.")
    control = model.controls[number]
    assert isinstance(control.acts_on, TapChanger)
    check_band(spec, 100 * control.acts_on.step_pu)
    # It senses what the results report for the first phase, so that per unit means the same in both.
    node = control.terminal.ports[0][0]
    own = next(port for column in reversed(model.columns) for port in column.ports if port.start == node)
    sensed = own if spec.bus is None else model.columns[_column(grid, spec.bus)].ports[0]
    settings = {key: control.settings[key] for key in ("winding", "tapwinding")} | {
        "vreg": spec.target_pu,
        "band": spec.band_pu,
        "base_v": own.base_v,
        "ptratio": own.base_v,
        "remoteptratio": sensed.base_v,
        "ctprim": own.base_v,  # which puts r and x in ohms
        "r": spec.r_ohm,
        "x": spec.x_ohm,
        "ptphase": 1.0,
        "maxtapchange": 1.0,
        "delay": _AFTER_THE_FEEDERS_OWN_S + turn,
    }
    controls = list(model.controls)
    controls[number] = control._replace(
        terminal=control.terminal._replace(ports=(own[:2],)),
        remote=() if spec.bus is None else (sensed[:2],),
        settings=settings,
    )
    return replace(model, controls=controls), number


def with_capacitor(model: PhaseModel, grid: Grid, spec: CapacitorSpec, turn: int) -> PhaseModel:
    """The model with this bank as its last element and its last control."""
    ports = model.columns[_column(grid, spec.bus)].ports
    nodes = np.array([node for port in ports for node in port[:2]])
    siemens = [1e3j * spec.kvar / len(ports) / port.base_v**2 for port in ports]
    step = np.kron(np.diag(siemens), [[1, -1], [-1, 1]])
    name = f"capacitor {turn} at {spec.bus}"
    bank = Bank(len(model.elements), np.array([step] * spec.steps), (False,) * spec.steps)
    on, off = spec.on_and_off
    settings: dict[str, float | bool | str] = {
        "type": "voltage" if spec.hours is None else "time",
        "onsetting": on,
        "offsetting": off,
        "ptratio": ports[0].base_v,
        "ptphase": "avg",
        "delay": _AFTER_THE_FEEDERS_OWN_S + turn,
        "delayoff": _AFTER_THE_FEEDERS_OWN_S + turn,
        "deadtime": 0.0,
    }
    control = Control(name, bank, Terminal(bank.element, 0, tuple(port[:2] for port in ports)), (), settings)
    elements = [*model.elements, Primitive(name, nodes, np.zeros_like(step))]
    return replace(model, elements=elements, controls=[*model.controls, control])


@dataclass(frozen=True)
class RefereeWithBanks:
    """A referee that knows the feeder alone. It gets the added banks as the power that they have at our voltages."""

    referee: Any
    solver: PhaseSolver
    grid: Grid
    banks: Sequence[CapacitorSpec]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.referee, name)

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Any, taps: Floats) -> Flow:
        vm_pu = self.solver.solve_at(p_kw, q_kvar, load_scale, taps)[0].vm_pu
        columns = self.solver.model.columns
        column_of = {column.ports: number for number, column in enumerate(columns)}
        own = taps.shape[1] - len(self.banks)
        q_kvar = q_kvar.copy()
        for spec, steps in zip(self.banks, taps.T[own:], strict=True):
            bus = _column(self.grid, spec.bus)
            for port in columns[bus].ports:
                phase = column_of.get((port,), bus)
                q_kvar[:, phase] -= steps * spec.kvar / len(columns[bus].ports) * vm_pu[:, phase] ** 2
        return self.referee.solve(p_kw, q_kvar, load_scale, *([taps[:, :own]] if own else []))
