"""A circuit's RegControls and CapControls as data. This runs in the child process.

How an element's admittance depends on its tap or its steps is found by asking OpenDSS for it at several of them.
That leaves the circuit changed.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from cosim.networks.circuit import Complexes
from cosim.networks.opendss import engine as dss
from cosim.networks.opendss.compiled import Bus, Part
from cosim.networks.opendss.engine import Engine
from cosim.networks.opendss.wording import Remarks
from cosim.networks.unbalanced.model import GROUND, Bank, Control, TapChanger, Terminal

Settings = dict[str, float | bool | str]
Pairs = tuple[tuple[int, int], ...]

_NAMES = ("transformer", "capacitor", "element", "bus", "vbus", "controlsignal", "like")
"""Properties that stay text, even if they look like numbers."""
_POWERS = np.array([0.0, -1.0, -2.0])
_SAMPLE_RATIOS = np.array([0.8, 1.03, 1.25])
_ROUNDING = 1e-10
_FIT = 1e-8
_LEAK = 1e-10
"""Of a bank's admittance, from each node to the ground. It holds the star point of an open bank."""
_HELD = "These controls are not carried over, and their elements stay as OpenDSS settled them. "


def read_controls(engine: Engine, parts: list[Part], buses: list[Bus], remarks: Remarks) -> list[Control]:
    """A controlled capacitor's entry in `parts` is replaced by the sum of its closed steps."""
    numbers = {part.primitive.name: number for number, part in enumerate(parts)}
    nodes_by_bus = {bus.name: bus.nodes for bus in buses}
    taps = _free_controls(engine, "regcontrol", ("transformer", "autotrans"), numbers, remarks)
    banks = _free_controls(engine, "capcontrol", ("capacitor",), numbers, remarks)
    controls = list(_regulators(engine, taps, parts, nodes_by_bus, remarks))
    for element, (name, settings) in banks.items():
        watched = numbers.get(str(settings["element"]))
        if watched is None:
            remarks.add(_HELD + "They watch no line, transformer or capacitor: {}.", f"capcontrol.{name}")
            continue
        engine.Circuit.SetActiveElement(parts[element].primitive.name)
        is_delta = dss.text(engine, "conn") == "delta"
        settings["total_kvar"] = sum(dss.numbers(engine, "kvar"))
        side = int(settings["terminal"]) - 1
        nodes = parts[watched].terminal_nodes(side).tolist()
        phases = parts[watched].phases
        terminal = Terminal(watched, side * len(nodes), _around(nodes, phases, 1) if is_delta else _to(nodes[:phases]))
        remote = _to(_named_nodes(str(settings["vbus"]), phases, nodes_by_bus))
        controls.append(Control(name, _bank(engine, parts, element), terminal, remote, settings))
    return controls


def _free_controls(
    engine: Engine, kind: str, targets: tuple[str, ...], numbers: dict[str, int], remarks: Remarks
) -> dict[int, tuple[str, Settings]]:
    """By the element that each acts on. An element has one control at most."""
    found: dict[int, tuple[str, Settings]] = {}
    for name in dss.each_enabled(engine, kind):
        settings = {key.lower(): _value(engine, key.lower()) for key in engine.Element.AllPropertyNames()}
        own = [numbers.get(f"{target}.{settings[targets[0]]}") for target in targets]
        element = next((number for number in own if number is not None), None)
        if element in found:
            remarks.add(_HELD + "Another control already acts on the same element: {}.", f"{kind}.{name}")
        elif element is not None:
            found[element] = (name, settings)
    return found


def _value(engine: Engine, key: str) -> float | bool | str:
    written = dss.text(engine, key)
    if key in _NAMES:
        return written
    with suppress(ValueError):
        return float(written)
    return {"yes": True, "no": False}.get(written, written)


def _to(nodes: list[int], neutral: int = GROUND) -> Pairs:
    return tuple((node, neutral) for node in nodes)


def _around(nodes: list[int], phases: int, turn: int) -> Pairs:
    """From each phase to the next, as in a delta."""
    corners = phases if phases > 2 else min(phases + 1, len(nodes))
    if corners == 1:
        return _to(nodes)
    return tuple((nodes[phase], nodes[(phase + turn) % corners]) for phase in range(phases))


def _named_nodes(terminal: str, phases: int, nodes_by_bus: dict[str, dict[int, int]]) -> list[int]:
    """Of a connection such as 675.2. A bus alone stands for its first phases."""
    bus, *numbers = terminal.split(".")
    own = nodes_by_bus.get(bus, {})
    return [own[number] for number in map(int, numbers or range(1, phases + 1)) if number in own]


def _regulators(
    engine: Engine,
    found: dict[int, tuple[str, Settings]],
    parts: list[Part],
    nodes_by_bus: dict[str, dict[int, int]],
    remarks: Remarks,
) -> Iterator[Control]:
    controls = []
    for element, (name, settings) in found.items():
        part = parts[element]
        engine.Circuit.SetActiveElement(part.primitive.name)
        side = int(settings["winding"]) - 1
        nodes = part.terminal_nodes(side).tolist()
        remote = _named_nodes(str(settings["bus"]), part.phases, nodes_by_bus)
        turn = _delta_turn(engine, side)
        winding_v = 1e3 * dss.numbers(engine, "kvs")[side]
        settings["base_v"] = winding_v / 3**0.5 if part.phases in (2, 3) and not turn else winding_v
        if turn:
            sensed = _around(nodes, part.phases, turn)
            remote_pairs = _around(remote, min(part.phases, len(remote)), turn) if remote else ()
        else:
            sensed = _to(nodes[: part.phases], nodes[part.phases] if part.kind == "transformer" else GROUND)
            remote_pairs = _to(remote)
        changer = _tap_range(engine, element, int(settings["tapwinding"]))
        controls.append(Control(name, changer, Terminal(element, side * len(nodes), sensed), remote_pairs, settings))

    samples = [_at_ratio(engine, controls, parts, ratio) for ratio in _SAMPLE_RATIOS] if controls else []
    for number, control in enumerate(controls):
        assert isinstance(control.acts_on, TapChanger)
        stamped = parts[control.acts_on.element].primitive.siemens
        fitted = _fitted(control.acts_on, np.array([sample[number] for sample in samples]), stamped)
        if fitted is None:
            remarks.add(_HELD + "The effect of their taps is not known: {}.", f"regcontrol.{control.name}")
        else:
            yield control._replace(acts_on=fitted)


def _delta_turn(engine: Engine, side: int) -> int:
    """Towards which phase each leg of a winding of the active transformer runs. Zero if it is no delta."""
    connections = dss.text(engine, "conns").strip("[] ").replace(",", " ").split()
    if connections[side] != "delta":
        return 0
    if connections[0] == connections[1] or engine.CktElement.NumPhases() == 1:
        return 1
    kvs = dss.numbers(engine, "kvs")
    high_is_delta = connections[0 if kvs[0] >= kvs[1] else 1] == "delta"
    return 1 if high_is_delta == (dss.text(engine, "leadlag") == "lead") else -1


def _tap_range(engine: Engine, element: int, winding: int) -> TapChanger:
    """Of the active transformer, as yet without its terms."""
    engine.Text.Command(f'edit "{engine.CktElement.Name()}" wdg={winding}')
    lowest = dss.number(engine, "mintap")
    highest = dss.number(engine, "maxtap")
    step_pu = (highest - lowest) / max(dss.number(engine, "numtaps"), 1) or 1.0
    return TapChanger(
        element=element,
        powers=_POWERS,
        terms=np.empty(0, dtype=complex),
        step_pu=step_pu,
        lowest=round((lowest - 1) / step_pu),
        highest=round((highest - 1) / step_pu),
        position=round((dss.number(engine, "tap") - 1) / step_pu, 9),
    )


def _at_ratio(engine: Engine, controls: list[Control], parts: list[Part], ratio: float) -> list[Complexes]:
    names = [parts[control.acts_on.element].primitive.name for control in controls]
    for name, control in zip(names, controls, strict=True):
        engine.Text.Command(f'edit "{name}" wdg={control.settings["tapwinding"]:.0f} tap={ratio}')
    dss.rebuild(engine)
    return [_siemens(engine, name) for name in names]


def _siemens(engine: Engine, name: str) -> Complexes:
    engine.Circuit.SetActiveElement(name)
    return dss.primitive(engine).siemens


def _fitted(changer: TapChanger, samples: Complexes, stamped: Complexes) -> TapChanger | None:
    """None unless the terms also give the admittance at the settled tap."""
    terms = np.tensordot(np.linalg.inv(_SAMPLE_RATIOS[:, None] ** _POWERS), samples, axes=1)
    terms[1:] *= np.abs(terms[1:]) > _ROUNDING * np.abs(stamped)
    missing = stamped - changer._replace(terms=terms).siemens_at(changer.position)
    if np.abs(missing).max() > _FIT * np.abs(stamped).max():
        return None
    terms[0] += missing
    return changer._replace(terms=terms)


def _bank(engine: Engine, parts: list[Part], element: int) -> Bank:
    part = parts[element]
    name = part.primitive.name
    engine.Circuit.SetActiveElement(name)
    closed = tuple(bool(state) and part.is_closed for state in dss.numbers(engine, "states"))
    steps = []
    for states in np.eye(len(closed), dtype=int).tolist():
        close_steps(engine, name, states)
        dss.rebuild(engine)
        steps.append(_siemens(engine, name))
    bank = Bank(element, np.array(steps), closed)
    leak = _LEAK * np.abs(bank.steps).max() * np.eye(len(part.primitive.nodes))
    siemens = bank.steps[list(closed)].sum(axis=0) + leak
    parts[element] = part._replace(primitive=part.primitive._replace(siemens=siemens))
    return bank


def close_steps(engine: Engine, capacitor: str, states: list[int]) -> None:
    """As a control does it: the terminal is open while no step is closed."""
    engine.Circuit.SetActiveElement(capacitor)
    switch = engine.CktElement.Close if any(states) else engine.CktElement.Open
    switch(1, 0)
    engine.Text.Command(f'edit "{capacitor}" states={states}')
