"""Which columns of a charging record give the arrival, the departure or duration, and the energy."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from math import isfinite

import pandas as pd

from cosim.errors import InputError, listing
from cosim.inputs.charging import headers
from cosim.inputs.charging.durations import spelt_seconds
from cosim.inputs.charging.headers import End, Span
from cosim.inputs.charging.options import ChargingOptions, as_list
from cosim.inputs.formats import are_serials
from cosim.inputs.notes import Note, NoteKind
from cosim.inputs.numbers import MISSING, holds_numbers
from cosim.inputs.stamps import clock_start
from cosim.inputs.table import Table, plain
from cosim.inputs.times import date_columns

_SAMPLE_ROWS = 200
_CLOCK_AFTER_DATE = re.compile(r"(?<=\d)(?:t|_|,?\s+)(\d\d?(?:[:.h]\d\d(?![.\d]*\d{4}\s)| ?[ap]m|[時时시]).*)$")
_MIDNIGHT = re.compile(r"0?0[:.h]00([:.]00(\.0+)?)?(?![:.\d])|12:00(:00)? ?am")
_DAY_AS_NUMBER = re.compile(r"\d{5,8}(\.0+)?")
_DUMMY_DATE = re.compile(r"1899|1900|1970|0001")


@dataclass(frozen=True)
class Layout:
    """The headers of the columns that give the times."""

    arrival: list[str]
    departure: list[str]
    """Empty where `duration` takes its place."""
    duration: list[str]
    dateless: End | None = None
    """The end that borrows the other's date, so that it may lie on another day."""
    also_duration: str | None = None
    """A length of the stay that the table gives beside its departure."""


@dataclass(frozen=True)
class _Kinds:
    """Headers, by what their columns hold."""

    stamps: list[str]
    days: list[str]
    clocks: list[str]
    lengths: list[str]


def quoted(names: list[str]) -> str:
    """Headers, for a message."""
    return listing(f"'{name}'" for name in names)


def find_layout(table: Table, options: ChargingOptions, notes: list[Note]) -> Layout:
    """What the settings name, and the rest by the headers. Where two columns could be meant, it asks or says so."""
    kinds = _kinds(table)
    arrival = _named(table, options.arrival or options.time)
    departure = _named(table, options.departure)
    duration = _named(table, options.duration)
    free = [name for name in kinds.stamps + kinds.clocks if name not in arrival + departure + duration]
    has_only_two = len(kinds.stamps) == 2 and not (kinds.clocks or kinds.lengths)
    ends = [headers.end_in(name) for name in free]
    if has_only_two and ends == [End.DEPARTURE, End.DEPARTURE]:  # such as `back to depot` and `out of depot`
        notes.append(Note(NoteKind.CAUTION, f"No header names an arrival. Set arrival to confirm '{free[0]}'."))
        return Layout(free[:1], free[1:], [])
    plans = [name for name in free if headers.is_not_measured(name)]
    if has_only_two and plans and all(map(headers.end_in, plans)):
        text = f"{quoted(plans)} may not be measured, but the table has no other times. Set arrival and departure."
        notes.append(Note(NoteKind.CAUTION, text))
    else:
        free = [name for name in free if name not in plans]
    if not arrival:
        arrival = _found(table, End.ARRIVAL, free, kinds, notes)
    if not arrival:
        days = [name for name in kinds.days if name not in departure and headers.end_in(name) != End.DEPARTURE]
        arrival = days[:1]
    if not arrival:
        raise InputError(f"{table.path}: found no column of arrivals. Set arrival to it, or to its date and its clock.")
    arrival = _completed(table, End.ARRIVAL, arrival, kinds)

    lengths = [name for name in kinds.lengths if name not in arrival + departure]
    whole_stays = [name for name in lengths if headers.span_in(name) > Span.CHARGING and not headers.is_idle_time(name)]
    if not departure and not duration:
        free = [name for name in free if name not in arrival]
        departure = _departure(table, arrival, free, kinds, bool(whole_stays), notes)
    if not departure:
        return Layout(_with_halves(table, arrival), [], duration or _duration(table, lengths, notes))

    departure = _completed(table, End.DEPARTURE, departure, kinds, arrival)
    also_duration = max(whole_stays, key=headers.span_in, default=None)
    arrival = _with_halves(table, arrival)
    departure = _with_halves(table, departure)
    return Layout(arrival, departure, [], _dateless(arrival, departure, kinds), also_duration)


def _departure(
    table: Table, arrival: list[str], free: list[str], kinds: _Kinds, has_whole_stays: bool, notes: list[Note]
) -> list[str]:
    """Empty where a duration says more surely when the vehicle left."""
    names_arrival = headers.end_in(arrival[-1]) == End.ARRIVAL
    if names_arrival and kinds.lengths:
        free = [name for name in free if headers.end_in(name)]
    found = _found(table, End.DEPARTURE, free, kinds, notes)
    if not found:
        return [] if kinds.lengths else [name for name in kinds.days if name not in arrival][:1]
    if headers.span_in(found[0]) == Span.CHARGING != headers.span_in(arrival[-1]):
        if has_whole_stays:
            return []
        notes.append(_only_charging(found[0]))
    elif names_arrival and headers.end_in(found[0]) is None:
        notes.append(Note(NoteKind.CAUTION, f"No header names a departure. Set departure to confirm '{found[0]}'."))
    return found


def _dateless(arrival: list[str], departure: list[str], kinds: _Kinds) -> End | None:
    count = 1 if arrival[0] in kinds.days + kinds.stamps else min(len(departure) - 1, 3)
    if len(departure) == 1 or arrival[:count] != departure[:count]:
        return None
    return End.ARRIVAL if headers.end_in(arrival[0]) == End.DEPARTURE else End.DEPARTURE


def _with_halves(table: Table, names: list[str]) -> list[str]:
    """With the column of AM and PM, if one follows the time of day."""
    following = table.cells.columns.tolist().index(names[-1]) + 1
    if following == len(table.cells.columns):
        return names
    cells = table.cells.iloc[:, following]
    return [*names, str(cells.name)] if _mostly([cell in ("am", "pm") for cell in _sample(cells)]) else names


def _named(table: Table, setting: str | list[str] | None) -> list[str]:
    return [str(table.column(name).name) for name in as_list(setting or [])]


def _sample(cells: pd.Series) -> list[str]:
    """From all over the column, as a record may change its ways."""
    spread = cells.iloc[:: max(len(cells) // _SAMPLE_ROWS, 1)].str.lower()
    return spread[~spread.isin(MISSING)].tolist()


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def _kinds(table: Table) -> _Kinds:
    samples = {str(name): _sample(cells) for name, cells in table.cells.items()}
    spread = table.cells.iloc[:: max(len(table.cells) // _SAMPLE_ROWS, 1)]
    dated = {str(cells.name) for part in (table.cells, spread) for cells in date_columns(replace(table, cells=part))}
    dated |= {name for name, sample in samples.items() if _are_serial_times(name, sample)}
    lengths = [
        name
        for name, sample in samples.items()
        if headers.may_be_a_length(name)
        and not headers.is_not_measured(name)
        and ((holds_numbers(table.column(name)) and name not in dated) or _are_lengths(sample, name in dated))
    ]
    dates = [name for name in samples if name in dated and name not in lengths]
    days = [name for name in dates if not any(map(_has_time_of_day, samples[name]))]
    stamps = [name for name in dates if name not in days]
    dummies = stamps if _have_dummy_dates(stamps, days, samples) else []
    clocks = [name for name in samples if name in dummies or (name not in dated and _are_clocks(name, samples[name]))]

    # A connection time of 08:00 is an arrival only where nothing else is, or where a time of leaving answers it.
    sure = [name for name in stamps + clocks if name not in lengths]
    ends = {headers.end_in(name) for name in sure}
    lacks_arrival = not sure or (End.ARRIVAL not in ends and End.DEPARTURE in ends and None not in ends)
    clocks = [
        name
        for name in clocks
        if name not in lengths
        or (lacks_arrival and headers.end_in(name) == End.ARRIVAL and not headers.says_duration(name))
    ]
    stamps = [name for name in stamps if name not in dummies]
    return _Kinds(stamps, days, clocks, [name for name in lengths if name not in clocks])


def _are_serial_times(name: str, sample: list[str]) -> bool:
    """A spreadsheet's numbers under a header that is only a word such as `Start`. A meter's reading has more words."""
    is_an_end = name.isalpha() and headers.end_in(name) is not None and not re.search("meter|wh|energy", name.lower())
    return is_an_end and bool(sample) and are_serials(pd.Series(sample))


def _are_lengths(sample: list[str], look_like_dates: bool) -> bool:
    spelt = [isfinite(spelt_seconds(cell)) for cell in sample]
    return _mostly(spelt) or (not look_like_dates and _mostly([bool(clock_start(cell)) for cell in sample]))


def _has_time_of_day(cell: str) -> bool:
    clock = _CLOCK_AFTER_DATE.search(cell)
    if clock:
        return not _MIDNIGHT.match(clock[1])
    is_compact = bool(re.fullmatch(r"\d{5,}([.,t _:]\d[\d:]*z?)?", cell))
    return ":" in cell or (is_compact and not _DAY_AS_NUMBER.fullmatch(cell))


def _are_clocks(name: str, sample: list[str]) -> bool:
    if _mostly([bool(clock_start(cell)) and not re.fullmatch(r"\d+\s*[-\u2013]\s*\d+", cell) for cell in sample]):
        return True
    # Only a header tells 0830 or a spreadsheet's 0.354 from other numbers.
    if headers.end_in(name) is None or headers.may_be_a_length(name) or not re.search("time|zeit|tijd", name.lower()):
        return False
    are_digits = all(re.fullmatch(r"([01]?\d|2[0-3])?[0-5]?\d", cell) for cell in sample)
    are_fractions = all(re.fullmatch(r"0([.,]\d+)?", cell) for cell in sample)
    return (are_digits or are_fractions) and any(len(cell) > 2 for cell in sample)


def _have_dummy_dates(stamps: list[str], days: list[str], samples: dict[str, list[str]]) -> bool:
    """Some portals put the day of the upload before each time of day, and keep the true date in another column."""
    if not stamps or not days:
        return False
    written = {_CLOCK_AFTER_DATE.sub("", cell) for name in stamps for cell in samples[name]}
    if all(_DUMMY_DATE.search(date) for date in written):
        return True
    day_count = max(len(set(samples[name])) for name in days)
    if len(written) == 1:
        return day_count > 1 or len(stamps) == 1
    return 4 * len(written) <= day_count


def _found(table: Table, end: End, free: list[str], kinds: _Kinds, notes: list[Note]) -> list[str]:
    """The best column with a time of day, if there is any."""
    named = [name for name in free if headers.end_in(name) == end]
    if not named:
        unnamed = [name for name in free if headers.end_in(name) is None]
        stamps = [name for name in unnamed if name in kinds.stamps]
        return _by_place(end, stamps or unnamed, notes)

    # A column of whole times goes before one that repeats its time of day.
    ranks = {name: (headers.span_in(name), name in kinds.stamps) for name in named}
    best = [name for name in named if ranks[name] == max(ranks.values())]
    others = [name for name in named if name != best[0] and ranks[name][1] >= ranks[best[0]][1]]
    if len(best) > 1 and best[0] not in kinds.stamps[:2]:
        raise InputError(f"{table.path}: {quoted(best)} could each be the {end.value}. Set {end.value} to one.")
    if others:
        kind = NoteKind.CAUTION if len(best) > 1 else NoteKind.ROUTINE
        text = f"'{best[0]}' was taken as the {end.value}, and not {quoted(others)}. Set {end.value} for another."
        notes.append(Note(kind, text))
    return best[:1]


def _by_place(end: End, unnamed: list[str], notes: list[Note]) -> list[str]:
    """Of two columns, the first can only be the arrival, or else no row would be usable."""
    if unnamed:
        is_open = len(unnamed) > (2 if end == End.ARRIVAL else 1)
        text = f"'{unnamed[0]}' was taken as the {end.value} for its place alone."
        if is_open:
            text += f" If it is one of {quoted(unnamed[1:])}, set {end.value}."
        notes.append(Note(NoteKind.CAUTION if is_open else NoteKind.ROUTINE, text))
    return unnamed[:1]


def _only_charging(name: str) -> Note:
    return Note(
        NoteKind.CAUTION,
        f"Each stay ends with '{name}'. If vehicles stayed plugged in after charging, they could wait longer than "
        "the run lets them.",
    )


def _completed(table: Table, end: End, chosen: list[str], kinds: _Kinds, arrival: list[str] | None = None) -> list[str]:
    """A time of day with its date, or a date with its time of day."""
    if len(chosen) > 1:
        return chosen
    name = chosen[0]
    if name in kinds.days:
        clocks = [clock for clock in kinds.clocks if headers.end_in(clock) == end]
        return [name, *clocks] if len(clocks) == 1 else chosen
    if name not in kinds.clocks and not (name in kinds.lengths and _are_clocks(name, _sample(table.column(name)))):
        return chosen

    return [*_date_of(table, end, name, kinds, arrival or []), name]


def _date_of(table: Table, end: End, clock: str, kinds: _Kinds, arrival: list[str]) -> list[str]:
    """The columns that date a time of day. A departure without any borrows the arrival's."""
    usable = [day for day in kinds.days if not headers.is_not_measured(day)]
    own = [day for day in usable if headers.end_in(day) == end]
    unnamed = [day for day in usable if headers.end_in(day) is None]
    if not own and len(unnamed) > 1:
        # Where a clock follows each date, that date is its own.
        following = dict(pairwise(map(str, table.cells.columns)))
        if all(following.get(day) in kinds.clocks for day in unnamed):
            own = [day for day in unnamed if following[day] == clock]
    if arrival and not own:
        return arrival[:-1] or [name for name in arrival if name in kinds.stamps]
    days = own or unnamed or usable
    if len(days) > 1:
        raise InputError(
            f"{table.path}: {quoted(days)} could each be the date of '{clock}'. "
            f'Set {end.value} to one of them and the clock, as in ["{days[0]}", "{clock}"].'
        )
    return days or [str(name) for name in table.cells.columns if plain(name) in ("year", "month", "day")]


def _duration(table: Table, lengths: list[str], notes: list[Note]) -> list[str]:
    idle = [name for name in lengths if headers.is_idle_time(name)]
    busy = [name for name in lengths if name not in idle]
    if not busy:
        raise InputError(
            f"{table.path}: it needs a column of arrivals and one of departures or durations. "
            "Set departure, or set duration to the column of the time plugged in."
        )
    span = max(map(headers.span_in, busy))
    best = [name for name in busy if headers.span_in(name) == span]
    if len(best) > 1:
        raise InputError(f"{table.path}: {quoted(best)} could each be the time plugged in. Set duration to one.")
    if idle and span < Span.CONNECTION and len(busy) == 1:
        raise InputError(
            f"{table.path}: cannot tell whether '{best[0]}' includes '{idle[0]}'. If it does, set duration = "
            f'"{best[0]}". If not, set duration = ["{best[0]}", "{idle[0]}"].'
        )
    if span == Span.CHARGING:
        notes.append(_only_charging(best[0]))
    elif len(busy) > 1:
        others = quoted([name for name in busy if name not in best])
        text = f"'{best[0]}' was taken as the time plugged in, and not {others}. Set duration for another."
        notes.append(Note(NoteKind.ROUTINE, text))
    return best
