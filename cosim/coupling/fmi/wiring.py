"""Check a scenario's settings against an FMU: which variable meets which signal, in what unit, and how often."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from math import isclose, isfinite
from numbers import Real
from typing import Any, NamedTuple

from cosim.coupling.fmi.description import Fmu, Variable
from cosim.coupling.fmi.options import FmuOptions
from cosim.coupling.fmi.units import PRICES, RATIO, Conversion, Unit, named_unit, unit_in_name
from cosim.coupling.signals import Signal
from cosim.errors import InputError, listing, located, suggestion
from cosim.inputs.measured import MeasuredSeries
from cosim.scenario.schema import Scenario

SET_POINT = "set_point"
"""What a policy tells a device. It is in the unit of the variable that takes it."""
Lookup = Callable[[str], Signal]


class Wire(NamedTuple):
    """Joins a variable to a signal."""

    variable: Variable
    signal: Signal
    conversion: Conversion


class Surroundings(NamedTuple):
    """What an FMU is wired into."""

    readable: Lookup
    writable: Lookup
    scenario: Scenario


@dataclass(frozen=True)
class Wiring:
    """All that it takes to start and step an instance."""

    fmu: Fmu
    options: FmuOptions
    inputs: list[Wire]
    outputs: list[Wire]
    parameters: list[tuple[Variable, list[Any]]]
    parts: int
    """How many steps of the FMU make one of the scenario."""
    step_s: float
    """Of the FMU."""
    stop_s: float

    def __deepcopy__(self, memo: object) -> Wiring:
        return self  # nothing changes it


def wire_up(fmu: Fmu, options: FmuOptions, around: Surroundings) -> Wiring:
    """Raises InputError for anything that does not fit."""
    if fmu.obstacle:
        raise InputError(f"{fmu.name}: {fmu.obstacle}")
    for name in options.units:
        with located(f"units.{name}"):
            fmu.variable(name, [])
    scenario = around.scenario
    for name in options.series_units:
        with located(f"series_units.{name}"):
            _check_has_a_unit(name, scenario)
    parameters = []
    for name, value in options.parameters.items():
        with located(f"parameters.{name}"):
            variable = fmu.variable(name, fmu.having("parameter"))
            if name in options.inputs:
                raise InputError("it is also among the inputs. Remove one of the two.")
            parameters.append((variable, _start_values(variable, value)))
    inputs = _inputs(fmu, options, around)
    outputs = _outputs(fmu, options, around)
    whole_s = 60.0 * scenario.step_minutes
    with located("step_s"):
        parts = _parts(fmu, options.step_s or whole_s, whole_s)
    return Wiring(fmu, options, inputs, outputs, parameters, parts, whole_s / parts, scenario.steps * whole_s)


def _check_has_a_unit(name: str, scenario: Scenario) -> None:
    if name in PRICES:
        raise InputError(f"a price is always in {scenario.market.currency}/kWh. Remove it.")
    if name not in scenario.series:
        raise InputError(f"there is no such series. {suggestion(name, scenario.series)}")
    series = scenario.series[name]
    if isinstance(series, MeasuredSeries) and series.normalise and name not in scenario.quantities:
        raise InputError(f"the series is divided by its peak, and so has no unit. Set series.{name}.normalise = false.")


def _inputs(fmu: Fmu, options: FmuOptions, around: Surroundings) -> list[Wire]:
    open_names = [name for name in fmu.having("input") if name not in options.inputs and name not in options.parameters]
    by_name = _named_as_signals(open_names, around.readable)
    wires = []
    for name, text in (options.inputs | by_name).items():
        with located(f"inputs.{name}"):
            variable = fmu.variable(name, fmu.having("input"))
            if variable.causality != "input":
                raise InputError(f"its causality is {variable.causality}. Name one of {listing(fmu.having('input'))}.")
            wire = _wire(variable, text, around.readable, options, around.scenario.market.currency)
            if wire.signal.quantity != SET_POINT:
                _check_sizes(wire)
            wires.append(wire)
    loose = [name for name in open_names if name not in by_name]
    if loose:
        raise InputError(
            f"inputs: nothing feeds {listing(loose)} of {fmu.name}. "
            "Give each a signal under inputs, or a constant under parameters."
        )
    return wires


def _outputs(fmu: Fmu, options: FmuOptions, around: Surroundings) -> list[Wire]:
    wires: list[Wire] = []
    if not options.outputs:
        _check_places_in_names(fmu.having("output"), around.writable)
    for name, text in (options.outputs or _named_as_signals(fmu.having("output"), around.writable)).items():
        with located(f"outputs.{name}"):
            variable = fmu.variable(name, fmu.having("output"))
            if variable.causality == "input":
                raise InputError(f"it is an input. Name one of {listing(fmu.having('output'))}.")
            wire = _wire(variable, text, around.writable, options, around.scenario.market.currency)
            if variable.size is not None:
                _check_sizes(wire)
            rivals = [other.variable.name for other in wires if _overlap(other.signal, wire.signal)]
            if rivals:
                raise InputError(f"{rivals[0]} sets {wire.signal.quantity} already. Remove one of the two.")
            wires.append(wire)
    if not wires:
        offered = listing(fmu.having("output")) or "none"
        raise InputError(f"outputs: {fmu.name} sets nothing. Give a signal to one of its outputs: {offered}.")
    return wires


def _check_places_in_names(names: list[str], lookup: Lookup) -> None:
    """An output such as `batteries_kw[NAME]` is meant to act, so it may not be left out for a wrong NAME."""
    for name in names:
        quantity, bracket, _ = name.partition("[")
        if not bracket or not _named_as_signals([quantity], lookup) or _named_as_signals([name], lookup):
            continue
        raise InputError(f"outputs: '{name}' names no device. List each output that is to act, with its signal.")


def _named_as_signals(names: list[str], lookup: Lookup) -> dict[str, str]:
    found = {}
    for name in names:
        # FMI numbers an array's elements in brackets, which must not be taken for the names of buses.
        if re.search(r"\[\d+\]", name):
            continue
        try:
            lookup(name)
        except InputError:
            continue
        found[name] = name
    return found


def _overlap(one: Signal, other: Signal) -> bool:
    positions = (one.position, other.position)
    return one.quantity == other.quantity and (None in positions or one.position == other.position)


def _check_sizes(wire: Wire) -> None:
    own = wire.variable.size or 1
    others = wire.signal.size or 1
    if own != others:
        places = wire.signal.places
        cure = f"Pick one, as in {wire.signal.quantity}[{places[0]}]." if own == 1 and places else "Make them equal."
        raise InputError(f"its length is {own}, and that of the signal {others}. {cure}")


def _wire(variable: Variable, text: str, lookup: Lookup, options: FmuOptions, currency: str) -> Wire:
    if not variable.is_number:
        raise InputError(f"its type is {variable.type}. Only numbers and flags can be exchanged.")
    signal = lookup(text.strip().removeprefix("-"))
    conversion = _conversion(variable, signal, options, currency)
    return Wire(variable, signal, conversion.negated() if text.strip().startswith("-") else conversion)


def _conversion(variable: Variable, signal: Signal, options: FmuOptions, currency: str) -> Conversion:
    if signal.quantity == SET_POINT:
        return Conversion()
    own_name = options.units.get(variable.name) or variable.unit
    signal_name = _unit_of_signal(signal, options, currency)
    if signal_name is None:
        if own_name in (None, "1"):
            return Conversion()
        raise InputError(f"it is in {own_name}, and the unit of the series is not known. Give that under series_units.")
    signal_unit = named_unit(signal_name, currency) or Unit(signal_name)
    if own_name is None:
        if signal_unit == Unit(RATIO) or unit_in_name(variable.name, currency) == signal_name:
            return Conversion()
        raise InputError(
            f"the FMU declares no unit for it, and the signal is in {signal_name}. "
            f'Say which it has, as in units = {{ "{variable.name}" = "{signal_name}" }}.'
        )
    own_unit = _unit_of_variable(variable, options, currency)
    if own_unit is None and own_name == signal_name:
        return Conversion()
    if own_unit is None:
        raise InputError(
            f"its unit '{own_name}' cannot be converted to the signal's, which is {signal_name}. "
            "Check the signal, or give the unit another name under units."
        )
    try:
        return Conversion.between(signal_unit, own_unit)
    except InputError as error:
        raise InputError(f"{error} Their units are {own_name} and {signal_name}. Choose another signal.") from None


def _unit_of_signal(signal: Signal, options: FmuOptions, currency: str) -> str | None:
    """None for a series, unless it is a price or the scenario says."""
    if signal.quantity != "series":
        return unit_in_name(signal.quantity, currency) or "1"
    if signal.places is None or signal.position is None:
        return None
    series = signal.places[signal.position]
    return unit_in_name(series, currency) if series in PRICES else options.series_units.get(series)


def _unit_of_variable(variable: Variable, options: FmuOptions, currency: str) -> Unit | None:
    declared = named_unit(variable.unit or "", currency) or variable.defined_unit
    if variable.name not in options.units:
        return declared
    given = named_unit(options.units[variable.name], currency)
    if declared is not None and given != declared:
        raise InputError(f"the FMU declares its unit as {variable.unit}. Remove it from units.")
    return given


def _start_values(variable: Variable, given: Any) -> list[Any]:
    if not variable.is_settable or variable.type in ("Binary", "Clock"):
        raise InputError("the FMU does not let it be set at the start. Remove it.")
    values = list(given) if isinstance(given, list | tuple) else [given]
    if len(values) != (variable.size or 1):
        raise InputError(f"its length is {variable.size or 1}, and {len(values)} values are given.")
    return [_start_value(variable, value) for value in values]


def _start_value(variable: Variable, value: Any) -> Any:
    if variable.type in ("String", "Boolean"):
        if not isinstance(value, str if variable.type == "String" else bool):
            raise InputError(f"it is {value!r:.60}. Give {'text' if variable.type == 'String' else 'true or false'}.")
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise InputError(f"it is {value!r:.60}. Give a number.")
    number = float(value)
    if not variable.is_real and not number.is_integer():
        raise InputError(f"it is {number:g}. Give a whole number.")
    if not variable.lowest <= number <= variable.highest:
        raise InputError(f"it is {number:g}. The FMU allows from {variable.lowest:g} to {variable.highest:g}.")
    return number


def _parts(fmu: Fmu, own_step_s: float, scenario_step_s: float) -> int:
    if not _divides(own_step_s, scenario_step_s):
        raise InputError(
            f"{own_step_s:g} s does not divide the scenario's step of {scenario_step_s:g} s. Change it or step_minutes."
        )
    if fmu.fixed_step_s and not _divides(fmu.fixed_step_s, own_step_s):
        raise InputError(
            f"{fmu.name} has a fixed step of {fmu.fixed_step_s:g} s, and would be stepped by {own_step_s:g} s. "
            "Make step_s, or else step_minutes, a whole multiple of its own."
        )
    return round(scenario_step_s / own_step_s)


def _divides(part_s: float, whole_s: float) -> bool:
    return isclose(whole_s / part_s, round(whole_s / part_s), rel_tol=1e-9)
