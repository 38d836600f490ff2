"""A simulation as a HELICS value federate. Its time is in seconds from the start of the warm-up."""

from dataclasses import dataclass
from math import isclose
from typing import Any

import numpy as np

from cosim.coupling import signals
from cosim.coupling.fmi.units import PRICES, RATIO, Conversion, Unit, named_unit, unit_in_name
from cosim.coupling.helics_link import Link, helics
from cosim.coupling.simulation import Simulation
from cosim.errors import InputError, located, suggestion
from cosim.scenario.federation import HelicsSpec

_NO_VALUE_BELOW = -1e40
"""HELICS gives -1e49 for an input that was never set, and a federate that passes it on may have scaled it."""
_UNITS = {"_kw": "kW", "_kvar": "kVAR", "_kwh": "kWh"}
_NO_UNIT = ("", "def", "any")


@dataclass
class _Input:
    name: str
    signal: signals.Signal
    handle: Any = None
    value: Any = None
    """None until the first arrives. Each holds until the next."""
    arrived_s: int = 0
    longest_hold_s: int = 0
    """Of any value before the latest."""


class Federate:
    """Its signals are checked before it joins."""

    def __init__(self, simulation: Simulation, spec: HelicsSpec) -> None:
        self._simulation = simulation
        self._name = spec.name
        self._step_s = round(simulation.site.step_hours * 3600)
        with located("helics.publications"):
            self._outputs = {name: signals.output(simulation.site, text) for name, text in spec.publications.items()}
        with located("helics.inputs"):
            self._inputs = [_Input(name, signals.input_(simulation.site, text)) for name, text in spec.inputs.items()]
        self._publications: dict[str, Any] = {}
        self._unconverted: dict[str, str] = {}
        """By input, the unit that its source declares for a series that has none."""
        self._time_s = 0
        self.link = Link(spec)

    def run(self) -> None:
        """To the scenario's end. Whatever happens, it leaves the federation."""
        failure: str | None = f"{self._name} was interrupted."
        try:
            self._join()
            while not self._simulation.finished:
                self._step()
            failure = None
        except Exception as error:
            failure = str(error)
            raise
        finally:
            self.link.leave(failure)

    def notices(self) -> list[str]:
        """Of inputs that never got a value, fell silent, or were not converted."""
        notices = []
        for one in self._inputs:
            opening = f"The HELICS input '{one.name}'"
            if one.value is None:
                notices.append(f"{opening} never got a value.")
            elif self._time_s - one.arrived_s >= max(one.longest_hold_s, self._step_s):
                notices.append(f"{opening} got its last value at time {one.arrived_s} s, and that held to the end.")
            if one.name in self._unconverted:
                notices.append(f"{opening} is in {self._unconverted[one.name]}, and its series took it unconverted.")
        return notices

    def _join(self) -> None:
        link = self.link
        link.join(self._step_s)
        for name, signal in self._outputs.items():
            kind = helics.HELICS_DATA_TYPE_DOUBLE if signal.size is None else helics.HELICS_DATA_TYPE_VECTOR
            register = helics.helicsFederateRegisterGlobalPublication
            self._publications[name] = link.waited("the broker", register, link.federate, name, kind, _unit(signal))
        for one in self._inputs:
            register = helics.helicsFederateRegisterSubscription
            one.handle = link.waited("the broker", register, link.federate, one.name, "")
        link.waited("the other federates to join", helics.helicsFederateEnterInitializingMode, link.federate)
        self._check_names()
        self._check_steps()
        link.waited("the other federates to start", helics.helicsFederateEnterExecutingMode, link.federate)

    def _check_names(self) -> None:
        published = self.link.query("root", "publications")
        for one in self._inputs:
            if one.name not in published and helics.helicsInputGetPublicationType(one.handle) in ("", "any"):
                raise InputError(
                    f"helics.inputs: no federate publishes '{one.name}'. {suggestion(one.name, published)}"
                )

    def _check_steps(self) -> None:
        """Of the federates that it takes values from, where they state a period."""
        wanted = {one.name for one in self._inputs}
        for other in set(self.link.query("root", "federates")) - {self._name}:
            settings = self.link.query(other, "config")
            publications = settings.get("publications", []) if isinstance(settings, dict) else []
            if wanted.isdisjoint(one["key"] for one in publications):
                continue
            period_s = float(settings.get("period", 0))
            ratio = max(period_s, self._step_s) / min(period_s, self._step_s) if period_s > 0 else 1.0
            if not isclose(ratio, round(ratio)):
                raise InputError(
                    f"helics: the federate '{other}' has a period of {period_s:g} s, and the scenario's step is "
                    f"{self._step_s} s. Change step_minutes or that period, so that one is a multiple of the other."
                )

    def _step(self) -> None:
        simulation = self._simulation
        time_s = simulation.view.step * self._step_s
        if time_s:
            request = helics.helicsFederateRequestTime
            granted_s = self.link.waited(f"time {time_s} s to be granted", request, self.link.federate, time_s)
            if not isclose(granted_s, time_s):
                raise InputError(f"helics: the federation ended before time {time_s} s. Look at the other federates.")
        self._time_s = time_s
        written = signals.Inputs()
        for one in self._inputs:
            origin = f"helics.inputs: '{one.name}' at time {time_s} s"
            if helics.helicsInputIsUpdated(one.handle):
                self._take(one, origin)
            if one.value is not None:
                written.write(one.signal, one.value, origin)
        if written.series:
            simulation.replace_series(written.series)
        written.run_step(simulation)
        for name, signal in self._outputs.items():
            value = signals.read(signal, simulation.view, simulation.flow)
            if signal.size is None:
                helics.helicsPublicationPublishDouble(self._publications[name], value)
            else:
                helics.helicsPublicationPublishVector(self._publications[name], value.tolist())

    def _take(self, one: _Input, origin: str) -> None:
        value = _received(one, origin)
        with located(origin):
            value = self._conversion(one).from_fmu(value)
        if one.value is not None:
            one.longest_hold_s = max(one.longest_hold_s, self._time_s - one.arrived_s)
        one.arrived_s = self._time_s
        one.value = value

    def _conversion(self, one: _Input) -> Conversion:
        """HELICS itself would convert no vector, no text and no price, and pass on a unit that it does not know."""
        declared = helics.helicsInputGetInjectionUnits(one.handle).strip()
        if declared in _NO_UNIT:
            return Conversion()
        scenario = self._simulation._experiment.scenario
        currency = scenario.market.currency
        signal = one.signal
        given = named_unit(declared, currency)
        wanted = unit_in_name(signal.quantity, currency) or "1"
        if signal.quantity == "series" and signal.places and signal.position is not None:
            series = signal.places[signal.position]
            if series in PRICES:
                wanted = f"{currency}/kWh"
            elif series in scenario.quantities:
                wanted = "degC"
            elif given is None or given.measures != RATIO:
                self._unconverted[one.name] = declared
                return Conversion()
        own = named_unit(wanted, currency) or Unit(wanted)
        if given is None or given.measures != own.measures:
            raise InputError(f"its unit '{declared}' cannot be converted to '{wanted}'. Publish it in that unit.")
        return Conversion.between(own, given)


def _received(one: _Input, origin: str) -> Any:
    """HELICS would turn a vector into its length, and a complex number into its size."""
    kind = helics.helicsInputGetPublicationType(one.handle)
    if "complex" in kind:
        raise InputError(f"{origin}: it is complex. Publish its real and imaginary parts apart.")
    if "vector" in kind or one.signal.size is not None:
        value = np.squeeze(helics.helicsInputGetVector(one.handle))
    else:
        value = helics.helicsInputGetDouble(one.handle)
    if np.any(np.less(value, _NO_VALUE_BELOW) & np.isfinite(value)):
        raise InputError(f"{origin}: it holds -1e49, which HELICS gives for no value or for text. Publish a number.")
    return value


def _unit(signal: signals.Signal) -> str:
    """Of a publication. HELICS converts a single number for a subscriber that states another, such as MW."""
    return next((unit for suffix, unit in _UNITS.items() if signal.quantity.endswith(suffix)), "")
