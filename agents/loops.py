"""Turn what one device does into a compiled loop over all devices of a kind, in some worlds of a batch.

Each decorated function gets the device's record as `unit`, and its group's `data`: one array that its devices share.
The compiler runs an accepting or describing function on several devices at once, if it is plain arithmetic.
"""

from collections.abc import Callable
from functools import wraps
from math import isnan
from typing import Any

from cosim.agents.clock import SAME_INSTANT_H
from cosim.foundation.arrays import Flags, Floats, Indices, Records
from cosim.foundation.compiling import lean, piece

Loop = Callable[..., Any]


def _compiled_as(function: Callable[..., Any], loop: Loop) -> Any:
    """Under the function's own name, which keeps its machine code apart from that of the other kinds."""
    named = wraps(function)(loop)
    del named.__wrapped__
    return staticmethod(lean(named))


def accepting(accept: Callable[[Records, float, bool, Any], bool]) -> Any:
    """`accept(unit, request, commanded, data)` takes a set-point, and says whether it had to clip it.

    The loop returns whether every request was a number. A device that is asked for NaN gets its usual value.
    """
    one = piece(accept)

    def loop(units: Records, data: Any, rows: Indices, requests: Records, commanded: Flags, clipped: Floats) -> bool:
        refused = 0
        for position in range(len(rows)):
            world = rows[position]
            is_world_commanded = commanded[position]
            count = 0
            for device in range(units.shape[1]):
                request = requests[position, device]
                asked = request.asked
                usual = request.usual
                is_commanded = is_world_commanded & (not request.is_left)
                is_number = not isnan(asked)
                refused += is_commanded & (not is_number)
                value = asked if is_commanded & is_number else usual
                count += one(units[world, device], value, is_commanded, data) & is_commanded
            clipped[world] += count
        return refused == 0

    return _compiled_as(accept, loop)


def advancing(advance: Callable[[Records, float, float, Floats, Any], float]) -> Any:
    """`advance(unit, start_h, end_h, series, data)` runs a device, and returns the energy that it drew."""
    one = piece(advance)

    def loop(
        units: Records,
        data: Any,
        rows: Indices,
        now_h: Floats,
        until_h: Floats,
        values: Floats,
        meter: Floats,
        row: int,
    ) -> None:
        for world in rows:
            start_h = now_h[world]
            end_h = until_h[world]
            series = values[world]
            for device in range(units.shape[1]):
                drawn_kwh = one(units[world, device], start_h, end_h, series, data)
                if drawn_kwh != 0:
                    meter[row, world, device] += drawn_kwh

    return _compiled_as(advance, loop)


def describing(describe: Callable[[Records, float, Floats, Records], None]) -> Any:
    """`describe(unit, now_h, series, seen)` fills in what a policy sees of a device."""
    one = piece(describe)

    def loop(units: Records, rows: Indices, now_h: Floats, values: Floats, seen: Records) -> None:
        for position in range(len(rows)):
            world = rows[position]
            time_h = now_h[world]
            series = values[world]
            for device in range(units.shape[1]):
                one(units[world, device], time_h, series, seen[position, device])

    return _compiled_as(describe, loop)


def foreseeing(next_event: Callable[[Records, float, float, int, Any], tuple[float, int]]) -> Any:
    """`next_event(unit, now_h, end_h, wanted, data)` gives a time and its events, as for `Group.find_events`."""
    one = piece(next_event)

    def loop(
        units: Records,
        data: Any,
        rows: Indices,
        now_h: Floats,
        end_h: float,
        wanted: int,
        due_h: Floats,
        events: Indices,
    ) -> None:
        for world in rows:
            time_h = now_h[world]
            first_h = due_h[world]
            first = events[world]
            for device in range(units.shape[1]):
                own_h, own = one(units[world, device], time_h, end_h, wanted, data)
                if own_h <= end_h + SAME_INSTANT_H:
                    first_h, first = earliest(first_h, first, own_h, own & wanted)
            due_h[world] = first_h
            events[world] = first

    return _compiled_as(next_event, loop)


@piece
def earliest(due_h: float, events: int, other_h: float, other_events: int) -> tuple[float, int]:
    """Events that only rounding parts happen together, at the later of their times."""
    if other_h < due_h - SAME_INSTANT_H:
        return other_h, other_events
    if other_h <= due_h + SAME_INSTANT_H:
        return max(due_h, other_h), events | other_events
    return due_h, events
