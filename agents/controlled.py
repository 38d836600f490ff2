"""The common part of every kind of device that a policy can see and command."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.clock import EMPTY, FULL
from cosim.agents.compiling import Floats, Records
from cosim.agents.observations import Devices
from cosim.agents.spec import Placed
from cosim.agents.storage import NOT_A_NUMBER
from cosim.agents.world import Device, DeviceGroup, World

_View = TypeVar("_View", bound=Devices)


class BadSetPointError(ValueError):
    """Says what is wrong with one field of a policy's answer."""


def _sheets(devices: int, dtype: np.dtype[np.void]) -> Iterator[tuple[Records, Records]]:
    """Fresh records, each as writable and as read-only. Making them one at a time would be most of a step's cost."""
    while True:
        blank = np.empty((max(2048 // (devices + 16), 1), devices), dtype)
        seen = blank.view()
        seen.setflags(write=False)
        yield from zip(blank, seen, strict=True)


class ControlledGroup(DeviceGroup, Generic[_View]):
    record: ClassVar[np.dtype[np.void]]
    view_type: type[_View]

    def __init__(self, world: World, devices: Sequence[Device[Placed]]) -> None:
        super().__init__(world, devices)
        self.units: Records = np.zeros(len(devices), self.record)
        self.units["bus"], self.units["live"] = self.bus, self.energised
        self.clipped = 0
        self.watches_limits = bool(world.wake_on & self.events & (FULL | EMPTY))
        self._requests = np.zeros(len(devices))
        self.commanded: set[str] = set()
        self._sheets = _sheets(len(devices), self.view_type._dtype)
        self._no_devices = None if devices else self.view_type((), next(self._sheets)[1])

    def switch(self, connected: bool) -> None:
        self.units["live"] = self.energised & connected

    def observe(self, now_h: float) -> _View:
        if self._no_devices is not None:
            return self._no_devices
        blank, seen = next(self._sheets)
        self.describe(now_h, blank)
        return self.view_type(self.names, seen)

    def describe(self, now_h: float, seen: Records) -> None:
        raise NotImplementedError

    def apply(
        self, field: str, values: ArrayLike | None, default: Floats, accept: Callable[[Any, Floats], int]
    ) -> None:
        """Hand one field of the set-points to the compiled `accept`, which counts the requests it clips."""
        if values is None:
            if field not in self.commanded:
                return
            self.commanded.remove(field)
            accept(self.units, default)
        else:
            self.commanded.add(field)
            try:
                self._requests[:] = values
            except (TypeError, ValueError):
                raise BadSetPointError(
                    f"{field} is {values!r:.60}. Give one number, or {len(self.names)}: one for each device."
                ) from None
            if not self.names:
                return
            if (clipped := accept(self.units, self._requests)) == NOT_A_NUMBER:
                name = self.names[int(np.isnan(self._requests).argmax())]
                raise BadSetPointError(f"{field} is NaN for device '{name}'. Give a number.")
            self.clipped += clipped
        if self.watches_limits:
            self.reschedule()
