"""Pass one field of a policy's answers on to the devices of its kind."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.controlled import Command, ControlledGroup
from cosim.agents.loops import Ordering
from cosim.foundation.arrays import Flags, Floats
from cosim.foundation.chains import Chain, Link, Pinned
from cosim.foundation.columns import FLAG, FLOAT, Columns, Layout

_REQUEST = Layout({"asked": FLOAT, "usual": FLOAT, "is_left": FLAG}, shared=("usual", "is_left"))


class BadSetPointError(ValueError):
    """Says what is wrong with one field of a policy's answer."""


class ForSome(NamedTuple):
    """A field of `SetPoints` that leaves the other devices of its kind uncontrolled."""

    values: Floats
    is_given: Flags


class Orders:
    """Of one command to one group."""

    def __init__(self, group: ControlledGroup, command: Command, commanded: Flags) -> None:
        """`commanded` will say, for each world that was called, whether the answer holds there."""
        self.name = command.name
        self.must_release = command.repeats and bool(group.names)
        """Whether an answer that leaves this field out changes anything."""
        self._group = group
        self._command = command
        self._requests = Columns(_REQUEST, np.zeros((_REQUEST.fields, *group.units.shape)))
        self._requests["usual"] = group.usual[command.name]
        self._asked = self._requests["asked"]
        self._leaves_some = False
        self._commanded = commanded

    def _accepting(self, commanded: Flags) -> Chain:
        group = self._group
        given = Ordering(group.worlds.cursor, group.units, group.pinned_data, self._requests, commanded, group.clipped)
        return Chain([Link(self._command.accept.__func__, Pinned(given))])

    @cached_property
    def _accept(self) -> Chain:
        return self._accepting(self._commanded)

    @cached_property
    def _accept_usual(self) -> Chain:
        return self._accepting(np.zeros_like(self._commanded))

    def give(self, values: ArrayLike | ForSome, called: int) -> None:
        """For the worlds that were called, which are this many. Those not commanded return to the usual."""
        group = self._group
        if type(values) is ForSome:
            self._requests["is_left"] = ~values.is_given
            self._leaves_some = True
            values = values.values
        elif self._leaves_some:
            self._requests["is_left"] = self._leaves_some = False
        try:
            self._asked[:called] = values
        except TypeError, ValueError:
            raise BadSetPointError(self._misfit(values, called)) from None
        if not group.names:
            return
        self.must_release = True
        if self._accept():
            _, devices = np.nonzero(np.isnan(self._asked[:called]) & self._commanded[:called, None])
            raise BadSetPointError(f"{self.name} is NaN for device '{group.names[devices[0]]}'. Give a number.")

    def release(self, called: int) -> None:
        """Return the devices of the worlds that were called to the usual."""
        self._accept_usual()
        if called == len(self._commanded):
            self.must_release = self._command.repeats

    def _misfit(self, values: Any, worlds: int) -> str:
        devices = len(self._group.names)
        if worlds == 1:
            return f"{self.name} is {values!r:.60}. Give one number, or {devices}: one for each device."
        return f"{self.name} has the shape {np.shape(values)}. Give one that broadcasts to [{worlds}, {devices}]."
