"""Signs that a charging record has been misread."""

from cosim.inputs.charging.columns import quoted
from cosim.inputs.charging.record import ChargingRecord
from cosim.inputs.charging.stays import are_midnights

ACCEPT = "If the record really is so, set accept_doubts = true."
_LARGE_SHARE = 0.25
_LONG_STAY_HOURS = 14 * 24
_LONG_DURATION_HOURS = 48
"""Lower, as a duration in the wrong unit is off by a factor of only 24 or 60."""
_SHORT_STAY_HOURS = 2 / 60
_MOST_KW = 400
_MOST_KWH = 1000
_LEAST_KWH = 0.1
_TELLING_ROWS = 30


def doubts(record: ChargingRecord) -> list[str]:
    """Each names its cause and its cure. A run is refused unless the user accepts them."""
    found = [_of_dropped_rows(record)]
    if len(record.plug_ins):
        found += [_of_clocks(record), _of_stays(record) or _of_energy(record)]
    return [doubt for doubt in found if doubt]


def _of_dropped_rows(record: ChargingRecord) -> str | None:
    losses = [dropped for dropped in record.dropped if dropped.cure]
    lost = sum(dropped.rows for dropped in losses)
    total = len(record.table.cells)
    if len(record.plug_ins) and (lost < 2 or lost <= _LARGE_SHARE * total):
        return None
    layout = record.layout
    stay = (
        f"durations from {quoted(layout.duration)}"
        if layout.duration
        else f"departures from {quoted(layout.departure)}"
    )
    opening = f"{lost:,} of {total:,} rows are left out"
    if record.plug_ins.empty:
        opening = "No row has an arrival, a later departure and an energy"
    cure = max(losses, key=lambda dropped: dropped.rows).cure if losses else "Check those columns."
    return (
        f"{opening}: {'; '.join(map(str, losses or record.dropped))}. "
        f"Arrivals were read from {quoted(layout.arrival)}, and {stay}. {cure}"
    )


def _of_clocks(record: ChargingRecord) -> str | None:
    names = record.layout.arrival
    clock = record.plug_ins.clock
    leaving = clock + (record.plug_ins.departure - record.plug_ins.arrival)
    # A few plug-ins that were written by hand may all start at midnight on purpose.
    is_telling = (
        len(clock) >= _TELLING_ROWS
        or (len(names) == 1 and not record.table.column(names[0]).str.contains(":").any())
        or (len(clock) > 1 and (record.layout.duration or are_midnights(leaving)))
    )
    if is_telling and are_midnights(clock):
        return (
            f"Every plug-in arrives at 00:00, as {quoted(names)} gives no time of day. "
            f'Name the column that does, as in arrival = ["{names[0]}", "Start Time"].'
        )
    is_half_a_day = clock.dt.hour.between(1, 12).all() and leaving.dt.hour.between(1, 12).all()
    if len(clock) >= _TELLING_ROWS and is_half_a_day and clock.dt.hour.nunique() >= 8:
        return (
            "Every time lies between 01:00 and 12:59, as on a 12-hour clock without AM and PM. "
            "If a column holds those, add it to the lists arrival and departure."
        )
    return None


def _stay_cure(record: ChargingRecord) -> str:
    layout = record.layout
    if layout.duration:
        return f"Check that {quoted(layout.duration)} is the time plugged in, and set duration_unit to its unit."
    return (
        f"Check that {quoted(layout.arrival)} is the arrival and {quoted(layout.departure)} the departure, and check "
        "day_first. Set arrival and departure, or duration, to choose other columns."
    )


def _of_stays(record: ChargingRecord) -> str | None:
    hours = record.plug_ins.stay_hours
    limit = _LONG_DURATION_HOURS if record.layout.duration else _LONG_STAY_HOURS
    long = hours[hours > limit]
    if len(long) > _LARGE_SHARE * len(hours):
        return (
            f"{len(long):,} of {len(hours):,} stays last over {limit} h, typically {long.median():,.0f} h. "
            f"{_stay_cure(record)}"
        )
    if hours.median() < _SHORT_STAY_HOURS:
        return f"The typical stay lasts only {3600 * hours.median():.3g} s. {_stay_cure(record)}"
    return None


def _of_energy(record: ChargingRecord) -> str | None:
    name = record.energy.name
    cure = f"Check that '{name}' is what each plug-in drew, and set energy_unit to its unit."
    drawing = record.plug_ins[record.plug_ins.kwh > 0]
    if drawing.empty:
        return f"No plug-in draws any energy. {cure}" if len(record.plug_ins) >= _TELLING_ROWS else None
    typical_kwh = drawing.kwh.median()
    if not _LEAST_KWH <= typical_kwh <= _MOST_KWH:
        return f"The typical plug-in draws {typical_kwh:,.6g} kWh. {cure}"
    power_kw = drawing.kwh / drawing.stay_hours
    fast = power_kw[power_kw > _MOST_KW]
    if len(fast) > _LARGE_SHARE * len(drawing):
        return (
            f"{len(fast):,} of {len(drawing):,} plug-ins would draw over {_MOST_KW} kW, typically "
            f"{fast.median():,.0f} kW. {_stay_cure(record)} {cure}"
        )
    return None
