"""How a file is read, for `cosim inspect`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.inputs import units
from cosim.inputs.charging.inspection import inspect_record, is_charging_record
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.notes import sentences
from cosim.inputs.options import ReadOptions
from cosim.inputs.prices import describe_price
from cosim.inputs.reader import DataFile
from cosim.inputs.record import SHORT_GAP_HOURS, Record
from cosim.inputs.times import usual_step


def inspect_file(path: Path, column: str | None, options: ChargingOptions) -> dict[str, Any]:
    """What the file leaves open is listed under `questions`, where the rest can still be shown."""
    if is_charging_record(path, column, options):
        return inspect_record(path, column, options)
    return _inspect_series(path, column, options)


def _inspect_series(path: Path, column: str | None, options: ReadOptions) -> dict[str, Any]:
    file = DataFile.open(path, options)
    questions = list[str]()
    names = [str(cells.name) for cells in file.number_columns()]
    starts = file.times.starts
    found: dict[str, Any] = {
        "file": str(path),
        "separator": file.table.separator,
        "data_rows": len(starts),
        "time_columns": list(dict.fromkeys(file.times.columns)),
        "number_columns": names,
        "timezone": starts.tz and str(starts.tz),
        "first": starts.min().isoformat(),
        "last": starts.max().isoformat(),
    }
    if starts.tz:
        found |= {
            f"{end}_utc": f"{time.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}"
            for end, time in (("first", starts.min()), ("last", starts.max()))
        }
    step = usual_step(starts)
    if step and not file.times.are_events:
        found["interval_minutes"] = step.total_seconds() / 60
    if column is not None or len(names) == 1:
        values = file.numbers(column)
        unit = units.unit_in(values.name) or units.unit_in_cells(file.table.cells)
        found |= {"column": values.name, "unit": unit, "values_present": int(values.count())}
        found |= describe_price(file.table, str(values.name))
        found |= {name: round(float(values.agg(name)), 9) for name in ("sum", "min", "max")}
    try:
        series = file.frame([column]).iloc[:, 0]
        if not file.times.are_events:
            with suppress(InputError):
                questions += Record.from_series(str(path), series).filled(SHORT_GAP_HOURS).notices
    except InputError as error:
        questions.append(str(error))
    return found | {"assumed": sentences(file.notes), "questions": questions}
