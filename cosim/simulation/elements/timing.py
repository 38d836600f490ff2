"""Put a network's profiles, its meters and the scenario's series on one calendar."""

from dataclasses import replace
from math import ceil

from cosim.inputs.alignment import aligned, midnight
from cosim.inputs.profiles import Profiles
from cosim.inputs.record import Record
from cosim.scenario.schema import Scenario

_DAY_MINUTES = 1440


def on_one_calendar(
    scenario: Scenario, series: dict[str, Record], fixed: list[Record], tables: list[Profiles]
) -> tuple[dict[str, Record], list[Profiles]]:
    """Whatever lacks the run's dates is laid over them by weekday and season. `fixed` records cannot be.

    The scenario's own series set the dates, unless `start` lies within a table's. Then they move to that.
    """
    if not tables:
        return series, tables
    own = [*series.values(), *fixed]
    rows = [table.rows for table in tables]
    start = None if scenario.start is None else midnight(scenario.start, scenario.timezone)
    starts_in_table = start is not None and any(_holds(record, start) for record in rows)
    if start is not None and starts_in_table:
        leaders = [record for record in (*own, *rows) if _holds(record, start)]
    elif own:
        leaders = own + [record for record in rows if all(_lies_within(record, other) for other in own)]
    else:
        leaders = rows[:1] if start is None else []
    first, last = _window(scenario, start, leaders)
    earliest = first - (scenario.forecast.history_days + scenario.warmup_days + 1) * _DAY_MINUTES

    def moved(record: Record, timezone: str) -> Record:
        if record.edges[0] <= first and last <= record.edges[-1]:
            return record
        return aligned(record, min(record.edges[0], first) if _holds(record, first) else earliest, last, timezone)

    if starts_in_table:
        series = {
            name: record if _overlaps(record, first, last) else moved(record, scenario.timezone)
            for name, record in series.items()
        }
    return series, [replace(table, rows=moved(table.rows, table.timezone)) for table in tables]


def _window(scenario: Scenario, start: int | None, leaders: list[Record]) -> tuple[float, float]:
    """The first and the last instant that a replication may use."""
    firsts = [record.first_minute for record in leaders]
    if scenario.draw_weeks is False:
        step = scenario.step_minutes
        begin = ceil(max(firsts) / step) * step if start is None else start
        return begin, begin + scenario.steps * step
    first = max(firsts if start is None else [start, *firsts])
    if scenario.end is not None:
        return first, midnight(scenario.end, scenario.timezone)
    return first, min((record.edges[-1] for record in leaders), default=first + 366 * _DAY_MINUTES)


def _holds(record: Record, minute: float) -> bool:
    """A day's leeway allows for a scenario in another time zone."""
    return bool(record.edges[0] - _DAY_MINUTES <= minute < record.edges[-1] - _DAY_MINUTES / 2)


def _lies_within(record: Record, other: Record) -> bool:
    return bool(other.edges[0] <= record.edges[0] and record.edges[-1] <= other.edges[-1])


def _overlaps(record: Record, first: float, last: float) -> bool:
    return bool(min(record.edges[-1], last) - max(record.edges[0], first) >= min(last - first, 7 * _DAY_MINUTES))
