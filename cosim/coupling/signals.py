"""The names by which other tools read and write a run, such as `vm_pu[27]` or `batteries_kw[battery 1]`.

A name in brackets picks one bus, branch, device or series. Without it, a signal is an array over all of them.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cosim.agents.kinds import CONTROLLED
from cosim.agents.orders import ForSome
from cosim.agents.view import SetPoints, View
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Flags, Floats
from cosim.optimisation.site import Site
from cosim.simulation.step_flow import StepFlow

if TYPE_CHECKING:
    from cosim.coupling.simulation import Simulation

_SIGNAL = re.compile(r"\s*([\w.]+)\s*(?:\[(.+)\])?\s*")
_OF_THE_MOMENT = ("time_h", "hour_of_day", "weekday", "connected", "price", "sell_price", "net_load_kw")
_OF_THE_RESERVE = ("call_hours_left", "hours_to_window")
OF_THE_FLOW = ("import_kw", "import_kvar", "losses_kw", "connected_share", "converged")
"""Known only once a step has run."""
_KIND_OF_COMMAND = {command.name: kind.kind for kind in CONTROLLED for command in kind.commands}
_SOURCE = "source_vm_pu"
_BY_BUS = ("p_kw", "q_kvar")


class Signal(NamedTuple):
    """A checked name."""

    quantity: str
    """Such as `vm_pu` or `batteries.soc`."""
    position: int | None
    """Of the place in brackets, if there is one."""
    places: Sequence[str] | None
    """The names of all its places. None for a single number."""

    @property
    def size(self) -> int | None:
        """The length of its array, or None for a number."""
        return None if self.places is None or self.position is not None else len(self.places)


def device_names(site: Site, kind: str) -> list[str]:
    """In the order of the view's arrays."""
    return [device.name for device in getattr(site.devices, kind)]


def columns_of(kind: str) -> list[str]:
    """The names of the arrays in a kind's view."""
    return next(list(group.view_type._layout.codes) for group in CONTROLLED if group.kind == kind)


def output(site: Site, text: str, has_flow: bool = True) -> Signal:
    """Something that can be read. A policy answers before its step runs, so it has no flow."""
    places: dict[str, Sequence[str] | None] = dict.fromkeys((*_OF_THE_MOMENT, *_OF_THE_RESERVE))
    places |= dict.fromkeys(OF_THE_FLOW if has_flow else ())
    places |= {"series": site.series_names, "vm_pu": site.bus_names, "loading_percent": site.feeder.branch_names}
    for kind in CONTROLLED:
        names = device_names(site, kind.kind)
        places |= {f"{kind.kind}.{column}": names for column in columns_of(kind.kind)}
    return checked_signal(text, places, "read")


def input_(site: Site, text: str, has_flow: bool = True) -> Signal:
    """Something that can be written. A policy gives only set-points."""
    places: dict[str, Sequence[str] | None] = {
        command: device_names(site, kind) for command, kind in _KIND_OF_COMMAND.items()
    }
    if has_flow:
        places |= dict.fromkeys(_BY_BUS, site.bus_names)
        places |= {"series": site.series_names, _SOURCE: None}
    signal = checked_signal(text, places, "written")
    if signal.quantity == "series" and signal.position is None:
        raise InputError(f"'{text}': name one series, as in series[price].")
    return signal


def checked_signal(text: str, places_of: dict[str, Sequence[str] | None], use: str) -> Signal:
    """One of the quantities in `places_of`. `use` says in an error what is to be done with it."""
    parts = _SIGNAL.fullmatch(text)
    if parts is None or parts[1] not in places_of:
        given = parts[1] if parts else text
        raise InputError(f"'{text}' is no signal that can be {use}. {suggestion(given, places_of)}")
    quantity = parts[1]
    places = places_of[quantity]
    if places is not None and not places:
        raise InputError(f"'{text}': this scenario has nothing that {quantity} applies to. Remove it.")
    if parts[2] is None:
        return Signal(quantity, None, places)
    if places is None:
        raise InputError(f"'{text}': {quantity} is one number. Remove the brackets.")
    place = parts[2].strip()
    if place not in places:
        raise InputError(f"'{text}': there is no '{place}'. {suggestion(place, places)}")
    if places.count(place) > 1:
        raise InputError(f"'{text}': several are called '{place}'. Give each a name of its own.")
    return Signal(quantity, places.index(place), places)


def read(signal: Signal, view: View, flow: StepFlow | None = None) -> Any:
    """A float, or an array of them. Voltages and loadings are the flow's if there is one, and else the view's."""
    kind, _, column = signal.quantity.rpartition(".")
    if kind:
        values = getattr(getattr(view, kind), column)
    elif flow is not None and signal.quantity in (*OF_THE_FLOW, "vm_pu", "loading_percent"):
        values = getattr(flow, signal.quantity)
    else:
        values = getattr(view, signal.quantity)
    if signal.position is not None:
        return float(values[signal.position])
    return float(values) if signal.places is None else np.asarray(values, dtype=float)


@dataclass
class _Written:
    values: Floats
    is_given: Flags

    def over(self, others: Any) -> Any:
        """As a field of `SetPoints`, with `others` for the devices that were given nothing."""
        if isinstance(others, ForSome):
            return ForSome(np.where(self.is_given, self.values, others.values), self.is_given | others.is_given)
        if others is not None:
            return np.where(self.is_given, self.values, others)
        return self.values if self.is_given.all() else ForSome(self.values, self.is_given)


class Inputs:
    """What has been written for one step. Demand adds up, and a device that gets no set-point is uncontrolled."""

    def __init__(self) -> None:
        self._written: dict[str, _Written] = {}
        self.series: dict[str, float] = {}

    def write(self, signal: Signal, value: Any, origin: str) -> None:
        """`origin` says where the value came from, for an error."""
        numbers = _numbers(signal, value, origin)
        places = signal.places or ("",)
        where = slice(None) if signal.position is None else signal.position
        if signal.quantity not in self._written:
            self._written[signal.quantity] = _Written(np.zeros(len(places)), np.zeros(len(places), bool))
        written = self._written[signal.quantity]
        if signal.quantity not in _BY_BUS and written.is_given[where].any():
            raise InputError(f"{origin}: {signal.quantity} has been given a value already. Connect only one source.")
        written.values[where] += numbers
        written.is_given[where] = True
        if signal.quantity == "series" and signal.position is not None:
            self.series[places[signal.position]] = float(numbers)

    def set_points(self, otherwise: SetPoints | None = None) -> SetPoints | None:
        """Devices that were given none follow `otherwise`."""
        fields = {name: written for name, written in self._written.items() if name in _KIND_OF_COMMAND}
        if not fields:
            return otherwise
        if otherwise is None or (otherwise.where is not None and not np.all(otherwise.where)):
            otherwise = SetPoints()
        merged = {name: written.over(getattr(otherwise, name)) for name, written in fields.items()}
        return replace(otherwise, **merged)

    def run_step(self, simulation: Simulation) -> None:
        """One whole step, through any events at which the simulation's policy is called."""
        demand = {name: self._written[name].values for name in _BY_BUS if name in self._written}
        if _SOURCE in self._written:
            simulation.set_source_voltage(self._written[_SOURCE].values.item())
        step = simulation.view.step
        while simulation.view.step == step and not simulation.finished:
            simulation.step(self.set_points(simulation.decide()), **demand)


def _numbers(signal: Signal, value: Any, origin: str) -> Any:
    try:
        numbers = np.asarray(value, dtype=float)
    except TypeError, ValueError:
        raise InputError(f"{origin}: {value!r:.60} is not a number.") from None
    if signal.quantity in _BY_BUS and numbers.size != (signal.size or 1):
        raise InputError(
            f"{origin}: it has {numbers.size} values, for {signal.size or 1} buses. "
            f"Give one for each, or name a bus, as in {signal.quantity}[BUS]."
        )
    if numbers.shape not in ((), (signal.size,)):
        wanted = "one number" if signal.size is None else f"one number, or {signal.size}"
        raise InputError(f"{origin}: it has {numbers.size} values. Give {wanted}.")
    # An endless set-point asks for all that a device can do, or lifts a limit.
    is_bad = np.isnan(numbers) if signal.quantity in _KIND_OF_COMMAND else ~np.isfinite(numbers)
    if is_bad.any():
        raise InputError(f"{origin}: it is {numbers[is_bad].flat[0]}. Give a finite number.")
    return numbers
