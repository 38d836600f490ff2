"""The settings that settle what a file leaves open. They are the same wherever a file is named."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cosim.foundation.decoding import check_encoding
from cosim.foundation.spec import Spec
from cosim.inputs.formats import check_time_format
from cosim.inputs.numbers import Decimal
from cosim.inputs.zones import check_file_timezone


def _as_names(value: Any) -> Any:
    names = value if isinstance(value, list | tuple) else [value]
    return [str(name) if isinstance(name, int) else name for name in names]


class ReadOptions(Spec):
    """How to read a file. Each is needed only where the file leaves it open."""

    timezone: Annotated[str, AfterValidator(check_file_timezone)] | None = None
    """The zone of times that carry no offset. In a scenario, the default is the scenario's."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February."""
    decimal: Decimal | None = None
    """The decimal mark."""
    stamp: Literal["start", "middle", "end"] | None = None
    """Which point of its interval a time marks. The start, unless periods count from 1 or the header says otherwise."""
    where: dict[str, Annotated[str, BeforeValidator(str)]] = {}
    """In a long table, the rows to keep, as `{ column = "value" }`."""
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
    """What to do where one time has different values."""
    year: int | None = Field(None, ge=1900, le=2200)
    """The year of a file that names none, or of a typical year. If omitted, a scenario repeats the file every year."""
    sheet: str | None = None
    """The sheet to read, where several sheets of a workbook hold data."""
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = None
    """A text file's encoding, such as `"cp932"`. If omitted, it is [detected](units-and-encodings.md)."""
    header_row: int | None = Field(None, ge=0)
    """The line that holds the headers, or 0 if there is none. Columns are then called 1, 2, 3 and so on."""
    time: Annotated[list[str], BeforeValidator(_as_names), Field(max_length=6)] = []
    """The columns that give the time: the date or its parts, then a time of day or the number of a period."""
    time_format: Annotated[str, AfterValidator(check_time_format)] | None = None
    """How those columns are written, with a space between them: `strptime` codes, `serial`, `unix` or `unix_ms`."""
    date: dt.date | None = None
    """The date of rows that give only a time of day."""
    start: dt.datetime | None = None
    """For rows without times: when the first one starts."""
    step_minutes: int | None = Field(None, ge=1, le=1440)
    """How long a numbered period lasts, or a row without a time."""

    @model_validator(mode="after")
    def _times_have_one_source(self) -> Self:
        if self.start is not None and self.step_minutes is None:
            raise ValueError("rows without times need both start and step_minutes. Give both, or neither")
        if self.start is not None and (self.time or self.time_format or self.date):
            raise ValueError("start is for rows without times. Remove it, or remove time, time_format and date")
        return self
