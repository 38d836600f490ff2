"""The table [study] of a search for hosting capacity."""

from typing import Self

from pydantic import Field, model_validator

from cosim.foundation.spec import Share, Spec
from cosim.results.hosting import Period

MOST_REPLICATIONS = 100_000
_MOST_SIZES = 1000
_USUAL_STEPS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
_STEPS_IN_A_SIZE = 100
"""Without a given step, each holds until the size is this many times as large."""


class Settings(Spec):
    """The study `hosting`. It uses the scenario's `policies`, `days` and `requirements`."""

    devices: str | None = None
    """The table that grows: `"vehicles"`, `"pv"` or `"heat_pumps"`, with its name if there are several, as in
    `"vehicles.home"`. It can be omitted if the scenario has only one such table."""
    risk: float = Field(0.05, gt=0, lt=1)
    """The accepted chance of any voltage violation or overload."""
    period: Period = "year"
    """The time in which that chance holds."""
    replications: int | None = Field(None, ge=2, le=MOST_REPLICATIONS)
    """How many worlds are tried. If omitted, the scenario's number, or more if it takes more to assure the risk."""
    most: int = Field(10_000, ge=1, le=100_000)
    """The largest number of devices to try."""
    step: int | None = Field(None, ge=1)
    """Only multiples of this are tried. If omitted, every number up to 100, and steps of 1 to 2.5 % from there."""
    most_per_bus: int | None = Field(None, ge=1, le=1000)
    """The most of these devices on one bus, or on one phase of it. If omitted, there is no limit."""
    curtailed_share: Share = 0.05
    """When PV grows, the most of all wind and PV energy that a policy may curtail."""

    @model_validator(mode="after")
    def _sizes_are_few(self) -> Self:
        if self.step and self.step > self.most:
            raise ValueError(f"step ({self.step}) must be at most the key most ({self.most})")
        if self.step and self.most > self.step * _MOST_SIZES and "most" in self.model_fields_set:
            raise ValueError(f"most can be at most {_MOST_SIZES:,} steps. Lower it, or raise or remove step")
        return self

    def sizes(self, room: float) -> list[int]:
        """The numbers of devices that can be tried, from 0, where the buses have room for so many."""
        most = int(min(self.most, room))
        if self.step:
            return list(range(0, min(most, self.step * _MOST_SIZES) + 1, self.step))
        sizes = [0]
        for step in _USUAL_STEPS:
            sizes += range(sizes[-1] + step, min(step * _STEPS_IN_A_SIZE, most) + 1, step)
        return sizes if sizes[-1] == most else [*sizes, most]
