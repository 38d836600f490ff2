"""The settings that every table of devices has."""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from cosim.foundation.quantity import Quantity
from cosim.foundation.spec import Buses, NonNegative, Spec


class Placed(Spec):
    """Identical devices on one or more buses."""

    quantities: ClassVar[Mapping[str, Quantity]] = {}
    """For each key of `series_used` whose series is no profile, what it measures."""

    name: str = Field("", max_length=200)
    """Keys the devices' random streams. Needed once a scenario has two tables of one kind."""
    bus: Buses = []
    """A bus or a list of buses, taken in turn. If omitted, devices spread in proportion to the load."""
    phase: Literal["all", "a", "b", "c", "spread"] = "all"
    """On a three-phase feeder: all of its bus's, one, or single phases in proportion to their load."""
    count: int | None = Field(None, ge=0, le=1_000_000)
    """How many devices. If omitted, one for each bus given."""

    @property
    def devices(self) -> int:
        return max(len(self.bus), 1) if self.count is None else self.count

    def series_used(self) -> dict[str, str]:
        """Each of its keys that names a series, with that name."""
        return {}


class Inverting(Placed):
    """Devices behind an inverter."""

    max_kvar: NonNegative = 0.0
    """The reactive power that a policy may have it draw or feed in, whatever its active power."""


class Feeding(Inverting):
    """Generators that feed either a bus or a community storage."""

    ces: str | None = None
    """The name of the community storage that it feeds, in place of a bus."""

    @model_validator(mode="after")
    def _has_one_outlet(self) -> Self:
        if self.ces is not None and self.bus:
            raise ValueError("it feeds either a bus or a ces: remove one of the two")
        return self
