"""What the relays do about one solved snapshot of each world. Every feeder's controls are this one logic."""

from collections.abc import Sequence
from dataclasses import fields
from math import inf
from typing import Any

import numpy as np

from cosim.foundation.arrays import Flags, Floats, Indices, Records, record_type
from cosim.foundation.compiling import lean, piece
from cosim.networks.circuit import Complexes
from cosim.networks.controls.equipment import (
    HIGHEST_PHASE,
    LOWEST_PHASE,
    MEAN_OF_PHASES,
    Band,
    CapacitorRelay,
    Measure,
    Sensor,
    Sensors,
    Stepping,
    TapRelay,
)

STATE = record_type("position is_reversed opened_s")
"""Of one device in one world."""
WISH = record_type("move delay_s", "device stage", "reverses is_urgent")
"""What a relay would do next."""

_SPAN = np.dtype([("first", np.int64), ("count", np.int64)], align=True)
_BAND = np.dtype([(field.name, field.type) for field in fields(Band)], align=True)
_SHARE_AT_ONCE = 0.7
_MOST_HASTE = 10.0


def as_records(kind: type[TapRelay | CapacitorRelay], relays: Sequence[Any], sensors: list[Sensor]) -> Records:
    """The relays for compiled code. Their sensors are appended to `sensors`, and the records say where."""
    nested: dict[Any, Any] = {Sensors: _SPAN, Band: _BAND, Stepping: np.int64, Measure: np.int64}
    layout = np.dtype([(field.name, nested.get(field.type, field.type)) for field in fields(kind)], align=True)
    records = np.zeros(len(relays), layout)
    for field in fields(kind):
        for number, relay in enumerate(relays):
            value = getattr(relay, field.name)
            if field.type == Sensors:
                records[field.name][number] = (len(sensors), len(value))
                sensors += value
            else:
                records[field.name][number] = tuple(vars(value).values()) if field.type is Band else value
    return records


@piece
def _chosen_phase(read: Complexes, span: Records, phase: int) -> int:
    if phase >= 0:
        return phase
    chosen = 0
    for other in range(1, span.count):
        rise = abs(read[span.first + other]) - abs(read[span.first + chosen])
        if (phase == HIGHEST_PHASE and rise > 0) or (phase == LOWEST_PHASE and rise < 0):
            chosen = other
    return chosen


@piece
def _size(read: Complexes, span: Records, phase: int) -> float:
    if phase != MEAN_OF_PHASES:
        return abs(read[span.first + _chosen_phase(read, span, phase)])
    total = 0.0
    for sensor in range(span.first, span.first + span.count):
        total += abs(read[sensor])
    return total / span.count


@piece
def _kva(read: Complexes, span: Records) -> complex:
    total = 0j
    for sensor in range(span.first, span.first + span.count, 2):
        total += read[sensor] * read[sensor + 1].conjugate()
    return total


@piece
def _taps_to_move(relay: Records, wanted: float) -> float:
    if relay.stepping == Stepping.CONTINUOUS.value:
        return wanted
    if relay.stepping == Stepping.ONE_TAP.value:
        return np.sign(wanted)
    whole = np.rint(wanted)
    return np.sign(whole) * min(max(np.floor(_SHARE_AT_ONCE * abs(whole)), 1.0), relay.most_at_once)


@piece
def _wish_to_tap(relay: Records, state: Records, read: Complexes, wish: Records) -> None:
    if state.is_reversed and relay.neutral_delay_s < inf:
        wish.move = _taps_to_move(relay, -state.position)
        wish.delay_s = relay.neutral_delay_s
        return
    band = relay.reverse if state.is_reversed else relay.band
    phase = _chosen_phase(read, relay.voltages, relay.phase)
    voltage = read[relay.voltages.first + phase]
    current = read[relay.currents.first + phase] if relay.currents.count else 0j
    volts = abs(voltage - band.compensation * current) - band.compensation_size * abs(current)
    volts_per_tap = relay.volts_per_tap
    if state.is_reversed and relay.looks_back:
        volts /= 1 + state.position * relay.ratio_per_tap
        volts_per_tap = -volts_per_tap

    guarded_volts = abs(read[relay.guards.first] if relay.guards.count else voltage)
    if guarded_volts > relay.guard_high:
        wish.move = _taps_to_move(relay, (relay.guard_high - guarded_volts) / volts_per_tap)
    elif volts < band.low or volts > band.high:
        wish.move = _taps_to_move(relay, (band.target - volts) / volts_per_tap)
    wish.delay_s = relay.delay_s
    if relay.has_inverse_time:
        wish.delay_s /= min(2 * abs(relay.band.target - volts) / (relay.band.high - relay.band.low), _MOST_HASTE)


@piece
def _wish_to_reverse(relay: Records, state: Records, read: Complexes, wish: Records) -> None:
    forward_kw = _kva(read, relay.power).real
    wish.reverses = (forward_kw if state.is_reversed else -forward_kw) > relay.reverse_kw
    wish.delay_s = relay.reverse_delay_s


@piece
def _calls_for(relay: Records, read: Complexes, hour_of_day: float) -> tuple[bool, bool]:
    """Whether the relay's measure calls for more capacitance, and whether for less."""
    if relay.measure == Measure.HOUR_OF_DAY.value:
        hours_since_on = (hour_of_day - relay.on) % 24
        hours_on = relay.off - relay.on if relay.off > relay.on else relay.off - relay.on + 24
        return hours_since_on < hours_on, hours_since_on >= hours_on
    if relay.measure == Measure.VOLTAGE.value or relay.measure == Measure.CURRENT.value:
        size = _size(read, relay.sensors, relay.phase)
        if relay.measure == Measure.VOLTAGE.value:
            return size < relay.on, size > relay.off
        return size > relay.on, size < relay.off
    kva = _kva(read, relay.sensors)
    if relay.measure == Measure.KVAR.value:
        return kva.imag > relay.on, kva.imag < relay.off
    factor = abs(kva.real) / abs(kva)
    if kva.imag < 0:
        factor = 2 - factor
    return factor < relay.on and kva.imag > relay.least_kvar, factor > relay.off


@piece
def _wish_to_switch(
    relay: Records, state: Records, read: Complexes, time_s: float, hour_of_day: float, wish: Records
) -> None:
    is_on = state.position > 0
    more, less = _calls_for(relay, read, hour_of_day)
    if relay.guards.count:
        volts = _size(read, relay.guards, relay.guard_phase)
        wish.is_urgent = volts > relay.guard_high if is_on else volts < relay.guard_low
    if wish.is_urgent:
        more = not is_on
        less = is_on
    if less and (is_on or not more):
        wish.move = -relay.increment
        wish.delay_s = relay.off_delay_s
    elif more:
        wish.move = relay.increment
        wish.delay_s = relay.on_delay_s + max(relay.dead_time_s - (time_s - state.opened_s), 0.0)


@piece
def _blank(wish: Records, relay: Records) -> Records:
    wish.device = relay.device
    wish.stage = relay.stage
    wish.move = 0.0
    wish.reverses = False
    wish.is_urgent = False
    return wish


@piece
def _is_open(wish: Records) -> bool:
    return wish.move != 0 or wish.reverses


@piece
def _first_wish(wishes: Records) -> int:
    """The open one of the earliest stage and the shortest delay, or -1."""
    first = -1
    for number in range(len(wishes)):
        wish = wishes[number]
        if _is_open(wish) and (first < 0 or (wish.stage, wish.delay_s) < (wishes[first].stage, wishes[first].delay_s)):
            first = number
    return first


@piece
def _grant(wishes: Records, first: Records, bounds: Floats, time_s: float, before: Records, after: Records) -> bool:
    """Carry out and close the wishes that are due with the first. Return whether one was urgent."""
    for device in range(len(before)):
        after[device] = before[device]
    is_urgent = False
    for number in range(len(wishes)):
        wish = wishes[number]
        if not _is_open(wish) or wish.stage != first.stage or wish.delay_s > first.delay_s:
            continue
        state = after[wish.device]
        if wish.reverses:
            state.is_reversed = 1 - state.is_reversed
        if wish.move:
            state.position = min(max(state.position + wish.move, bounds[wish.device, 0]), bounds[wish.device, 1])
            if state.position == 0:
                state.opened_s = time_s
        is_urgent |= wish.is_urgent
        wish.move = 0.0
        wish.reverses = False
    return is_urgent


@piece
def _is_same(one: Records, other: Records) -> bool:
    for device in range(len(one)):
        if one[device].position != other[device].position or one[device].is_reversed != other[device].is_reversed:
            return False
    return True


@lean
def act(
    tap_relays: Records,
    capacitor_relays: Records,
    bounds: Floats,
    worlds: Indices,
    readings: Complexes,
    time_s: float,
    hour_of_day: Floats,
    history: Records,
    latest: int,
    stage: Indices,
    wishes: Records,
    moves: Flags,
) -> None:
    """Let the first relays of each of `worlds` act on its row of `readings`.

    `moves` says in which rows they may, and afterwards in which they did.
    `history` is [rounds, all worlds, devices]. Its round `latest` was solved, and the next is written.
    `wishes` is working memory: two for each tap relay, and one for each capacitor relay.
    """
    for row in range(len(worlds)):
        if not moves[row]:
            continue
        world = worlds[row]
        read = readings[row]
        before = history[latest, world]
        after = history[latest + 1, world]
        for number in range(len(tap_relays)):
            relay = tap_relays[number]
            _wish_to_tap(relay, before[relay.device], read, _blank(wishes[2 * number], relay))
            _wish_to_reverse(relay, before[relay.device], read, _blank(wishes[2 * number + 1], relay))
        for number in range(len(capacitor_relays)):
            switch = capacitor_relays[number]
            wish = _blank(wishes[2 * len(tap_relays) + number], switch)
            _wish_to_switch(switch, before[switch.device], read, time_s, hour_of_day[world], wish)

        moves[row] = False
        while not moves[row]:
            first = _first_wish(wishes)
            if first < 0:
                break
            is_urgent = _grant(wishes, wishes[first], bounds, time_s, before, after)
            is_new = wishes[first].stage >= stage[world]
            # A move back to a setting that this step has seen would hunt for ever. The next relay has its turn.
            for earlier in range(latest if is_urgent else 0, latest + 1):
                is_new = is_new and not _is_same(after, history[earlier, world])
            if is_new:
                moves[row] = True
                stage[world] = wishes[first].stage
