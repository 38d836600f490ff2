"""Pass one field of a policy's answers on to the devices of its kind."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.controlled import Command, ControlledGroup
from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.foundation.columns import FLAG, FLOAT, Columns, Layout
from cosim.foundation.compiling import for_types_of

_REQUEST = Layout({"asked": FLOAT, "usual": FLOAT, "is_left": FLAG})
_ONLY_ASKED_BY_WORLD = 0b001


class BadSetPointError(ValueError):
    """Says what is wrong with one field of a policy's answer."""


class ForSome(NamedTuple):
    """A field of `SetPoints` that leaves the other devices of its kind uncontrolled."""

    values: Floats
    is_given: Flags


class Orders:
    """Of one command to one group."""

    def __init__(self, group: ControlledGroup, command: Command) -> None:
        self.name = command.name
        self.must_release = command.repeats and bool(group.names)
        """Whether an answer that leaves this field out changes anything."""
        self._group = group
        self._command = command
        self._requests = Columns(_REQUEST, np.zeros((_REQUEST.fields, *group.units.shape)), _ONLY_ASKED_BY_WORLD)
        self._requests["usual"] = group.usual[command.name]
        self._asked = self._requests["asked"]
        self._leaves_some = False
        self._no_world = np.zeros(group.worlds.count, dtype=bool)

    @cached_property
    def _accept(self) -> Any:
        group = self._group
        arguments = group.units, group.data, group.worlds.everyone, self._requests, self._no_world, group.clipped
        return for_types_of(self._command.accept.__func__, *arguments)

    def give(self, values: ArrayLike | ForSome, rows: Indices, commanded: Flags) -> None:
        """For these worlds. Those not `commanded` return to the usual."""
        group = self._group
        if type(values) is ForSome:
            self._requests["is_left"] = ~values.is_given
            self._leaves_some = True
            values = values.values
        elif self._leaves_some:
            self._requests["is_left"] = self._leaves_some = False
        asked = self._asked if rows is group.worlds.everyone else self._asked[: len(rows)]
        try:
            asked[...] = values
        except (TypeError, ValueError):
            raise BadSetPointError(self._misfit(values, len(rows))) from None
        if not group.names:
            return
        self.must_release = True
        if not self._accept(group.units, group.data, rows, self._requests, commanded, group.clipped):
            _, devices = np.nonzero(np.isnan(asked) & commanded[: len(rows), None])
            raise BadSetPointError(f"{self.name} is NaN for device '{group.names[devices[0]]}'. Give a number.")

    def release(self, rows: Indices) -> None:
        """Return the devices of these worlds to the usual."""
        group = self._group
        self._accept(group.units, group.data, rows, self._requests, self._no_world, group.clipped)
        if rows is group.worlds.everyone:
            self.must_release = self._command.repeats

    def _misfit(self, values: Any, worlds: int) -> str:
        devices = len(self._group.names)
        if worlds == 1:
            return f"{self.name} is {values!r:.60}. Give one number, or {devices}: one for each device."
        return f"{self.name} has the shape {np.shape(values)}. Give one that broadcasts to [{worlds}, {devices}]."
