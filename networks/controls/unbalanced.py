"""The controls of an unbalanced feeder, from the properties of OpenDSS's RegControl and CapControl."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from cosim.foundation.arrays import Records
from cosim.foundation.compiling import lean
from cosim.networks.circuit import Complexes
from cosim.networks.controls.equipment import (
    HIGHEST_PHASE,
    LOWEST_PHASE,
    MEAN_OF_PHASES,
    Band,
    CapacitorRelay,
    Device,
    Equipment,
    Measure,
    Sensor,
    Sensors,
    Stepping,
    TapRelay,
)
from cosim.networks.controls.regulation import Controls
from cosim.networks.flow import Floats, Flow
from cosim.networks.unbalanced.model import GROUND, Bank, Control, TapChanger, Terminal
from cosim.networks.unbalanced.solver import PhaseSolver

_CHOICES = {"max": HIGHEST_PHASE, "min": LOWEST_PHASE, "avg": MEAN_OF_PHASES}
_MEASURES = {"v": Measure.VOLTAGE, "c": Measure.CURRENT, "k": Measure.KVAR, "p": Measure.POWER_FACTOR}
_MEASURES["t"] = Measure.HOUR_OF_DAY
_USUAL_POWER_FACTORS = {"onsetting": 0.95, "offsetting": 1.05}
_TERM = np.dtype(
    [("sensor", int), ("column", int), ("weight", complex), ("device", int), ("step_pu", float), ("power", int)]
)


def can_run(control: Control) -> bool:
    """A capacitor that follows a signal or a user's model is left as it is."""
    return isinstance(control.acts_on, TapChanger) or _measure(control) is not None


def unbalanced_controls(solver: PhaseSolver, acting: Collection[int]) -> Controls:
    """Every control of the model is a device. Only those numbered in `acting` get their relay."""
    wiring = _Wiring(solver)
    equipment = Equipment()
    for number, control in enumerate(solver.model.controls):
        actuator = control.acts_on
        if isinstance(actuator, Bank):
            equipment.devices.append(Device(control.name, actuator.position, 0, len(actuator.steps)))
            if number in acting:
                equipment.capacitor_relays.append(_capacitor_relay(number, control, wiring))
        else:
            equipment.devices.append(Device(control.name, actuator.position, actuator.lowest, actuator.highest))
            if number in acting and control.settings["maxtapchange"]:
                equipment.tap_relays.append(_tap_relay(number, control, actuator, wiring))
    return Controls(equipment, wiring.with_sensors)


class _Wiring:
    """Its sensors' nodes are places in a list of voltages. Each is taken times a whole power of one tap's ratio."""

    def __init__(self, solver: PhaseSolver) -> None:
        self._solver = solver
        actuators = [control.acts_on for control in solver.model.controls]
        self._changers = {one.element: (n, one) for n, one in enumerate(actuators) if isinstance(one, TapChanger)}
        self._step_pu = np.array([one.step_pu if isinstance(one, TapChanger) else 0.0 for one in actuators])
        self._places: list[tuple[int, int, float]] = []

    def _term(self, node: int, weight: complex, device: int = 0, power: float = 0.0) -> Sensor:
        if node == GROUND or not weight:
            return []
        self._places.append((node, device, power))
        return [(len(self._places) - 1, weight)]

    def voltages(self, ports: Sequence[tuple[int, int]], per_volt: float) -> Sensors:
        return [[*self._term(start, per_volt), *self._term(end, -per_volt)] for start, end in ports]

    def currents(self, terminal: Terminal, per_ampere: float) -> Sensors:
        """Into the element, by phase."""
        element = self._solver.model.elements[terminal.element]
        device, changer = self._changers.get(terminal.element, (0, None))
        terms = [(0.0, element.siemens)] if changer is None else list(zip(changer.powers, changer.terms, strict=True))
        return [
            [
                entry
                for power, siemens in terms
                for node, weight in zip(element.nodes.tolist(), siemens[row] * per_ampere, strict=True)
                for entry in self._term(node, weight, device, power)
            ]
            for row in range(terminal.first, terminal.first + len(terminal.ports))
        ]

    def powers(self, terminal: Terminal, neutral: int, sign: float) -> Sensors:
        """Pairs that give the kVA into the element, times `sign`."""
        volts = self.voltages([(start, neutral) for start, _ in terminal.ports], 1e-3)
        return [sensor for pair in zip(volts, self.currents(terminal, sign), strict=True) for sensor in pair]

    def with_sensors(self, sensors: Sensors) -> _Wiring:
        places = self._places
        nodes = sorted({node for node, _, _ in places})
        column_of = {node: column for column, node in enumerate(nodes)}
        terms = []
        for number, sensor in enumerate(sensors):
            for place, weight in sensor:
                node, device, power = places[place]
                terms.append((number, column_of[node], weight, device, self._step_pu[device], round(power)))
        self._nodes = np.array(nodes, dtype=np.int64)
        self._terms = np.array(terms, dtype=_TERM)
        self._sensors = len(sensors)
        return self

    def with_source_at(self, vm_pu: float) -> _Wiring:
        moved = copy.copy(self)
        moved._solver = self._solver.with_source_at(vm_pu)
        return moved

    def solve_at(self, p_kw: Floats, q_kvar: Floats, load_scale: Any, positions: Floats) -> Flow:
        flow, volts = self._solver.solve_at(p_kw, q_kvar, load_scale, positions, self._nodes)
        readings = np.zeros((len(p_kw), self._sensors), dtype=complex)
        _read(self._terms, volts, positions, readings)
        return replace(flow, _readings=readings)


@lean
def _read(terms: Records, volts: Complexes, positions: Floats, readings: Complexes) -> None:
    for snapshot in range(len(volts)):
        for number in range(len(terms)):
            term = terms[number]
            factor = (1 + term.step_pu * positions[snapshot, term.device]) ** term.power
            readings[snapshot, term.sensor] += term.weight * factor * volts[snapshot, term.column]


def _phase(setting: Any, phases: int) -> int:
    """From a number that counts from 1, or from a word."""
    choice = _CHOICES.get(str(setting).lower()[:3])
    if choice is not None:
        return choice
    return int(float(setting)) - 1 if 1 <= float(setting) <= phases else 0


def _band(settings: dict[str, Any], prefix: str) -> Band:
    """Forward without a prefix, and in reverse with `rev`. OpenDSS compensates in both directions or in neither."""
    target = settings[f"{prefix}vreg"]
    half = settings[f"{prefix}band"] / 2
    band = Band(target - half, target, target + half)
    if settings.get("bus"):
        return band
    if settings.get("ldc_z"):
        return replace(band, compensation_size=settings["rev_z" if prefix else "ldc_z"])
    if settings["r"] or settings["x"]:
        return replace(band, compensation=complex(settings[f"{prefix}r"], settings[f"{prefix}x"]))
    return band


def _tap_relay(device: int, control: Control, changer: TapChanger, wiring: _Wiring) -> TapRelay:
    settings: dict[str, Any] = control.settings
    terminal = control.terminal
    local = wiring.voltages(terminal.ports, 1 / settings["ptratio"])
    volts_per_tap = changer.step_pu * settings["base_v"] / settings["ptratio"]
    relay = TapRelay(
        device=device,
        voltages=local,
        band=_band(settings, ""),
        volts_per_tap=volts_per_tap if settings.get("tapwinding") == settings.get("winding") else -volts_per_tap,
        stepping=Stepping.MOST_OF_THE_WAY,
        most_at_once=settings["maxtapchange"],
        phase=_phase(settings["ptphase"], len(local)),
        guard_high=settings.get("vlimit") or inf,
        delay_s=settings["delay"],
        has_inverse_time=bool(settings.get("inversetime")),
    )
    if control.remote:
        remote = wiring.voltages(control.remote[:1], 1 / settings["remoteptratio"])
        return replace(relay, voltages=remote, phase=0, guards=local[:1])
    if relay.band.compensation or relay.band.compensation_size:
        relay = replace(relay, currents=wiring.currents(terminal, -1 / settings["ctprim"]))
    if not (settings.get("reversible") or settings.get("cogen")):
        return relay
    ends = {end for _, end in terminal.ports}
    return replace(
        relay,
        power=wiring.powers(terminal, ends.pop() if len(ends) == 1 else GROUND, -1.0),
        reverse_kw=settings["revthreshold"],
        reverse_delay_s=settings["revdelay"],
        reverse=_band(settings, "rev"),
        looks_back=not settings["cogen"],
        ratio_per_tap=changer.step_pu,
        neutral_delay_s=settings["tapdelay"] if settings["revneutral"] else inf,
    )


def _measure(control: Control) -> Measure | None:
    return _MEASURES.get(str(control.settings["type"]).lower()[:1])


def _threshold(settings: dict[str, Any], name: str, measure: Measure) -> float:
    """A leading power factor is written as a negative one."""
    value = settings[name]
    if measure != Measure.POWER_FACTOR:
        return value
    if abs(value) > 1:
        return _USUAL_POWER_FACTORS[name]
    return value + 2 if value < 0 else value


def _capacitor_relay(device: int, control: Control, wiring: _Wiring) -> CapacitorRelay:
    settings: dict[str, Any] = control.settings
    terminal = control.terminal
    measure = _measure(control)
    assert measure is not None
    voltage_phase = _phase(settings["ptphase"], len(terminal.ports))
    relay = CapacitorRelay(
        device=device,
        measure=measure,
        on=_threshold(settings, "onsetting", measure),
        off=_threshold(settings, "offsetting", measure),
        on_delay_s=settings["delay"],
        off_delay_s=settings["delayoff"],
        dead_time_s=settings["deadtime"],
    )
    if measure == Measure.VOLTAGE:
        return replace(relay, sensors=wiring.voltages(terminal.ports, 1 / settings["ptratio"]), phase=voltage_phase)
    if measure == Measure.CURRENT:
        phase = _phase(settings["ctphase"], len(terminal.ports))
        relay = replace(relay, sensors=wiring.currents(terminal, 1 / settings["ctratio"]), phase=phase)
    elif measure != Measure.HOUR_OF_DAY:
        least_kvar = settings["pctminkvar"] / 100 * settings["total_kvar"]
        relay = replace(relay, sensors=wiring.powers(terminal, GROUND, 1.0), least_kvar=least_kvar)
    if not settings.get("voltoverride"):
        return relay
    guards = wiring.voltages(control.remote or terminal.ports, 1 / settings["ptratio"])
    return replace(
        relay,
        guards=guards,
        guard_phase=_phase(settings["ptphase"], len(guards)),
        guard_low=settings["vmin"],
        guard_high=settings["vmax"],
    )
