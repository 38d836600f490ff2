"""A circuit's loads, generators, PV systems and stores. This runs in the child process."""

from collections.abc import Sequence
from math import sqrt
from typing import Any

import numpy as np

from cosim.networks.circuit import Complexes
from cosim.networks.opendss import engine as dss
from cosim.networks.opendss.commands import Command
from cosim.networks.opendss.compiled import Customer, Plant
from cosim.networks.opendss.engine import Engine
from cosim.networks.opendss.load_shapes import ShapeReader
from cosim.networks.opendss.pv_output import PVSystem, kvar_per_kw_at
from cosim.networks.opendss.stated import stated_reactive
from cosim.networks.opendss.tokens import Setting
from cosim.networks.opendss.wording import Remarks
from cosim.networks.unbalanced.laws import CONSTANT_IMPEDANCE, Band, law_of_model
from cosim.networks.unbalanced.model import GROUND, Load, Port
from cosim.networks.unbalanced.shapes import Shaped

_VARIABLE, _FIXED, _EXEMPT = range(3)
_KVAR_HOLDING_MODELS = (6, 7)
_KVAR_HOLDING_GENERATORS = (4, 5)
_DIGITS_OF_KW = 6
"""OpenDSS's solution gives a plant's power to no more than these."""


def read_customers(
    engine: Engine, commands: Sequence[Command], shapes: ShapeReader, remarks: Remarks
) -> list[Customer]:
    """The script's LoadMult and growth are part of each load's stated power."""
    solution = engine.Solution
    loads = engine.Loads
    growth = (1 + solution.PctGrowth() / 100) ** (solution.Year() - 1) if solution.Year() else 1.0
    # Only these loads get reactive power from a shape in kW.
    stated = stated_reactive(commands, "load")
    by_power_factor = {name for name, setting in stated.items() if setting.name == "pf"}
    customers = []
    for name in dss.each_enabled(engine, "load"):
        loads.Name(name)
        model = int(loads.Model())
        status = int(loads.Status())
        band = Band(dss.number(engine, "vlowpu"), loads.Vminpu(), loads.Vmaxpu())
        law = law_of_model(model, band, complex(loads.CVRwatts(), loads.CVRvars()), loads.ZipV())
        if solution.LoadModel() == dss.ALL_ADMITTANCES:
            law = CONSTANT_IMPEDANCE
        if model == 4 and loads.CVRCurve():
            remarks.add("These loads keep their CVRwatts and CVRvars, and their CVRcurve is not followed: {}.", name)
        if solution.Year() and loads.Growth():
            remarks.add("These loads grow at the circuit's common rate, and not by their growth shape: {}.", name)

        factor = growth * (solution.LoadMult() if status == _VARIABLE else 1.0)
        holds_kvar = model in _KVAR_HOLDING_MODELS
        kva = complex(factor * loads.kW(), (1.0 if holds_kvar else factor) * loads.kvar())
        ports = _ports(engine, loads.IsDelta(), loads.kV())
        if _is_open(engine):
            remarks.add("These loads have an open conductor, and draw nothing: {}.", name)
            kva = 0j
        load = Load(ports, kva, law, column=-1, scales=status == _VARIABLE, holds_kvar=holds_kvar)
        customer = Customer(name, dss.element_buses(engine)[0], load, not loads.IsDelta(), None)
        kvar_per_kw = kvar_per_kw_at(loads.PF()) if name in by_power_factor else 0.0
        if status == _FIXED or _is_open(engine):
            shaped: Shaped | None = shapes.steady(kva)
        else:
            shaped = shapes.followed(shapes.named_by_active(), kva, kvar_per_kw)
        if status == _FIXED:
            remarks.add("These loads have status=fixed, and keep their stated power at all times: {}.", name)
        customers.append(customer._replace(shaped=shaped))
    return customers


def _is_open(engine: Engine) -> bool:
    return bool(engine.CktElement.IsOpen(1, 0))


def _ports(engine: Engine, is_delta: bool, kv: float) -> tuple[Port, ...]:
    """Of the active element. Its `kv` is from line to line, unless it has one phase and a neutral."""
    nodes = dss.element_nodes(engine).tolist()
    phases = engine.CktElement.NumPhases()
    if is_delta:
        return tuple(Port(nodes[phase], nodes[(phase + 1) % len(nodes)], 1e3 * kv) for phase in range(phases))
    base_v = 1e3 * kv / sqrt(3) if phases in (2, 3) else 1e3 * kv
    neutral = nodes[-1] if len(nodes) > phases else GROUND
    return tuple(Port(nodes[phase], neutral, base_v) for phase in range(phases))


def read_plants(
    engine: Engine, commands: Sequence[Command], solved_v: Complexes, shapes: ShapeReader, remarks: Remarks
) -> list[Plant]:
    """Each becomes a constant power."""
    volts = np.append(solved_v, 0)
    pv_reactive = stated_reactive(commands, "pvsystem")
    plants = []
    kinds: Any = ("generator", "pvsystem", "storage")
    for kind in kinds:
        for name in dss.each_enabled(engine, kind):
            ports = _ports(engine, dss.text(engine, "conn") in ("delta", "ll"), dss.number(engine, "kv"))
            vm_pu = [abs(volts[port.start] - volts[port.end]) / port.base_v for port in ports]
            _remark_on_model(engine, vm_pu, remarks)
            kw, kvar = np.round(engine.CktElement.TotalPowers()[:2], _DIGITS_OF_KW).tolist()
            ends = tuple(port[:2] for port in ports)
            columns = {"sn_mva": dss.number(engine, "kva") / 1e3}
            plant = Plant(kind, name, dss.element_buses(engine)[0], ends, complex(kw, kvar), columns, None)
            if kind == "storage":
                plants.append(plant._replace(columns=columns | _store_columns(engine, remarks)))
            elif kind == "pvsystem":
                plants.append(plant._replace(shaped=_pv_course(engine, plant, pv_reactive.get(name), shapes, remarks)))
            else:
                plants.append(plant._replace(shaped=_generator_course(engine, plant, shapes)))
    return plants


def _remark_on_model(engine: Engine, vm_pu: list[float], remarks: Remarks) -> None:
    name = engine.CktElement.Name().lower()
    if dss.number(engine, "model") != 1 or dss.text(engine, "balanced") == "yes":
        sentence = "These are constant powers, as in OpenDSS's solution. They hold no voltage and limit no current: {}."
        remarks.add(sentence, name)
    elif any(vm_pu) and not dss.number(engine, "vminpu") < min(vm_pu) <= max(vm_pu) <= dss.number(engine, "vmaxpu"):
        remarks.add(
            "These lie outside their vminpu and vmaxpu, where OpenDSS makes them impedances. They keep the power that "
            "it gives them there. Check their kV: {}.",
            name,
        )


def _generator_course(engine: Engine, plant: Plant, shapes: ShapeReader) -> Shaped | None:
    if dss.text(engine, "status") == "fixed":
        return None
    given_kva = engine.Solution.GenMult() * complex(dss.number(engine, "kw"), dss.number(engine, "kvar"))
    holds_kvar = dss.number(engine, "model") in _KVAR_HOLDING_GENERATORS
    shaped = shapes.followed(shapes.named_by_active(), given_kva, 0.0)
    if shaped is None:
        return None
    if holds_kvar:
        return Shaped(shaped.active, shapes.constant_kvar(), complex(-shaped.kva.real, plant.kva.imag))
    return shaped._replace(kva=-shaped.kva)


def _pv_course(
    engine: Engine, plant: Plant, reactive: Setting | None, shapes: ShapeReader, remarks: Remarks
) -> Shaped | None:
    """Its shape is one of irradiance, which the panel and the inverter turn into power."""
    system = PVSystem.active(engine, reactive)
    if system.temperature_curve and (dss.text(engine, "tyearly") or dss.text(engine, "tdaily")):
        remarks.add("These PV systems stay at their stated temperature, whatever its shape: {}.", plant.name)
    sun = shapes.factors(shapes.named_by_active())
    if sun is None:
        if not plant.kva.real:
            sentence = "These PV systems are off in OpenDSS's solution. Check their irradiance, kVA and %cutin: {}."
            remarks.add(sentence, plant.name)
        return None
    kw, kvar = system.output(engine, sun.values)
    return shapes.derived(plant.name, sun._replace(values=-kw), sun._replace(values=-kvar))


def _store_columns(engine: Engine, remarks: Remarks) -> dict[str, float]:
    remarks.add(
        "As batteries, stores have no idling loss and no efficiency curve, and ignore their shapes and triggers: {}.",
        engine.CktElement.Name().lower(),
    )
    most_mw = min(dss.number(engine, "kwrated"), dss.number(engine, "kva")) / 1e3
    capacity_mwh = dss.number(engine, "kwhrated") / 1e3
    return {
        "max_e_mwh": capacity_mwh,
        "min_e_mwh": capacity_mwh * dss.number(engine, "%reserve") / 100,
        "soc_percent": dss.number(engine, "%stored"),
        "max_p_mw": most_mw,
        "min_p_mw": -most_mw,
        "efficiency_percent": dss.number(engine, "%effcharge"),
        "discharge_efficiency_percent": dss.number(engine, "%effdischarge"),
    }
