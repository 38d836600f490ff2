"""The settings that settle what a file leaves open. They are the same wherever a file is named."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from cosim.foundation.decoding import check_encoding
from cosim.foundation.spec import Spec
from cosim.inputs.numbers import Decimal
from cosim.inputs.zones import check_timezone


class ReadOptions(Spec):
    """How to read a file. Each is needed only where the file leaves it open."""

    timezone: Annotated[str, AfterValidator(check_timezone)] | None = None
    """The zone of times that carry no offset. In a scenario, the default is the scenario's."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February."""
    decimal: Decimal | None = None
    """The decimal mark."""
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a time marks. The start, unless hours run from 1 to 24 or the header says otherwise."""
    where: dict[str, Annotated[str, BeforeValidator(str)]] = {}
    """In a long table, the rows to keep, as `{ column = "value" }`."""
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
    """What to do where one time has different values."""
    year: int | None = Field(None, ge=1900, le=2200)
    """For a file without one. In a scenario, the default repeats it every year."""
    sheet: str | None = None
    """Of a workbook in which several hold data."""
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = None
    """Of a text file that is not Unicode, such as `"cp932"`. If omitted, it is [detected](units-and-encodings.md)."""
