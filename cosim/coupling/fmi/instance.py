"""One running copy of an FMU, which takes and gives values in the project's units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.coupling.fmi.description import Variable
from cosim.coupling.fmi.host import FmuError, Host
from cosim.coupling.fmi.wiring import Wire, Wiring


class Slot(NamedTuple):
    """How the host addresses a variable."""

    type: str
    reference: int
    length: int

    @classmethod
    def of(cls, variable: Variable) -> Slot:
        return cls(variable.type, variable.reference, variable.size or 1)


class Instance:
    """Inputs come in the order of the wiring's. None leaves one as it is.

    Attributes:
        outputs: The latest, in the order of the wiring's. Each is a number or an array.
        shown: The latest values of the variables that were asked for as `shown`, in their own units.
    """

    def __init__(self, host: Host, wiring: Wiring, inputs: Sequence[Any], shown: Sequence[Variable] = ()) -> None:
        self._host = host
        self._wiring = wiring
        self._shown = shown
        self._slots = [Slot.of(variable) for variable in (*(wire.variable for wire in wiring.outputs), *shown)]
        self._steps_done = 0
        arguments = {
            "parameters": [(Slot.of(variable), values) for variable, values in wiring.parameters],
            "inputs": self._for_fmu(inputs),
            "outputs": self._slots,
            "stop_s": wiring.stop_s,
        }
        self._number, values = host.ask("start", arguments, wiring.options.timeout_s, "as it started")
        self._take(values)

    def step(self, inputs: Sequence[Any], count: int = 1) -> None:
        """Hold the inputs for this many of the FMU's own steps."""
        wiring = self._wiring
        when = f"in its step from {self._steps_done * wiring.step_s:.10g} s"
        arguments = {
            "number": self._number,
            "inputs": self._for_fmu(inputs),
            "outputs": self._slots,
            "read_at": wiring.options.read_at,
            "first": self._steps_done,
            "count": count,
            "step_s": wiring.step_s,
        }
        self._take(self._host.ask("step", arguments, wiring.options.timeout_s, when))
        self._steps_done += count
        for wire, value in zip(wiring.outputs, self.outputs, strict=True):
            # An endless limit is no limit.
            is_bad = np.isnan(value) if wire.signal.quantity.endswith("_limit_kw") else ~np.isfinite(value)
            if is_bad.any():
                raise FmuError(f"{wiring.fmu.name} gave {value} for {wire.variable.name} {when}. It must be finite.")

    def _for_fmu(self, inputs: Sequence[Any]) -> list[tuple[Slot, list[float]]]:
        given = zip(self._wiring.inputs, inputs, strict=True)
        return [(Slot.of(wire.variable), self._converted(wire, value)) for wire, value in given if value is not None]

    def _converted(self, wire: Wire, value: Any) -> list[float]:
        variable = wire.variable
        numbers = np.ravel(wire.conversion.to_fmu(value))
        if not variable.is_real and not _fits(numbers, variable.type):
            raise FmuError(
                f"{self._wiring.fmu.name}: {variable.name} is of type {variable.type}, and cannot hold {value} "
                f"from {wire.signal.quantity}. Make it a real number."
            )
        return list(map(float, numbers))

    def _take(self, values: list[list[float]]) -> None:
        wires = self._wiring.outputs
        numbers = [own[0] if len(own) == 1 else np.array(own) for own in values]
        self.outputs = [wire.conversion.from_fmu(value) for wire, value in zip(wires, numbers, strict=False)]
        self.shown = {variable.name: value for variable, value in zip(self._shown, numbers[len(wires) :], strict=True)}


def _fits(numbers: np.ndarray, type_name: str) -> bool:
    """Whether a variable that is no real number can hold them. C would wrap them round in silence."""
    if type_name == "Boolean":
        return bool(np.isin(numbers, (0, 1)).all())
    limits = np.iinfo(np.int32 if type_name in ("Integer", "Enumeration") else np.dtype(type_name.lower()))
    is_within = (limits.min <= numbers) & (numbers <= limits.max)
    return bool(is_within.all() and np.allclose(numbers, numbers.round(), rtol=0, atol=1e-6))
