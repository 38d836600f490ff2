"""The settings that settle what a charging record leaves open."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cosim.foundation.spec import Positive
from cosim.inputs.options import ReadOptions

DurationUnit = Literal["milliseconds", "seconds", "minutes", "hours", "days"]
_Columns = str | Annotated[list[str], Field(min_length=1, max_length=6)]


class ChargingOptions(ReadOptions):
    """How to read a charging record."""

    arrival: _Columns | None = None
    """The column of the arrival, or a list such as `["Start Date", "Start Time"]`. If omitted, the headers tell."""
    departure: _Columns | None = None
    """The column or columns of the departure. A time of day without a date is the next one after the arrival."""
    duration: _Columns | None = None
    """In place of `departure`, the column of the time plugged in. The columns of a list are added up."""
    duration_unit: DurationUnit | None = None
    """Of durations that are plain numbers. Needed unless the header names it."""
    energy: str | None = None
    """The column of what was drawn. If omitted, the one whose header names a unit of energy."""
    energy_unit: Literal["Wh", "kWh", "MWh"] | None = None
    """If omitted, that of the header, or else kWh."""
    ignore_offsets: bool | None = None
    """Whether times are local although they end in an offset, as some portals add `+00` to every time."""
    max_stay_hours: Positive = 2000.0
    """A plug-in that lasts longer is left out as a fault of the record."""
    accept_doubts: bool = False
    """Whether to run although many rows are left out, or the stays or powers are implausible."""

    @model_validator(mode="after")
    def _stays_have_one_source(self) -> Self:
        if self.departure and self.duration:
            raise ValueError("give either departure or duration")
        return self


def as_list(columns: str | list[str]) -> list[str]:
    """A setting that names one column or several."""
    return [columns] if isinstance(columns, str) else columns
