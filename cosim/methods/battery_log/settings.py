"""The keys of the study."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from cosim.foundation.spec import NonNegative, Positive
from cosim.inputs.options import ReadOptions


class Settings(ReadOptions):
    """The study `battery-log`."""

    file: Path
    """The log, relative to the scenario file."""
    set_point: str
    """The header of the column of set-points."""
    power: str
    """The header of the column of measured power, on the grid side."""
    charge: str
    """The header of the column with the state of charge, or the stored energy."""
    battery: str | None = None
    """The name of the scenario's table of batteries that gives its size and limits. Needed if there are several."""
    positive: Literal["charging", "discharging"] = "charging"
    """What a positive power or set-point means in the log."""
    power_unit: Literal["W", "kW", "MW"] | None = None
    """The unit of the set-points and the power, where their headers name none."""
    charge_unit: Literal["share", "percent", "Wh", "kWh", "MWh"] | None = None
    """The unit of the charge. Needed unless its header names it."""
    charge_at: Literal["start", "end"] | None = None
    """The end of a row's interval at which its charge was read. If omitted, the end that its time marks."""
    max_gap_minutes: Positive | None = None
    """Rows further apart than this have a gap between them. If omitted, five times their usual distance."""
    points: int = Field(5, ge=1, le=30)
    """The most rows in each fitted table. They are spread over the set-points that the log holds."""
    table_kw: list[NonNegative] | None = Field(None, min_length=1, max_length=30)
    """The powers of those rows, in place of `points`."""
