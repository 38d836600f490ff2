"""As `loops`, for a kind with many devices, most of which just go on as they are.

Its records have the field `steady_until_h`. Until then a device has no event, and coasts: it follows plain arithmetic,
which the compiler runs on several devices at once. Only the others are taken one by one.
"""

from collections.abc import Callable
from typing import Any

from numba.cpython.unsafe.numbers import trailing_zeros

from cosim.agents.loops import Advance, Describe, NextEvent, named_as, note_event, read_request
from cosim.foundation.arrays import Floats, Indices, Records
from cosim.foundation.column_loops import copy_field, for_each_field, rows_of_field, scrap_like
from cosim.foundation.compiling import lean, linked, piece

_BITS = 64
"""Devices are taken this many at a time, with a bit for each that must be taken by itself."""


@piece
def _count_clipped(units: Records, world: int) -> int:
    """Most often there are none, and finding that out takes more devices at once than a count does."""
    is_any = False
    for device in range(units.shape[1]):
        is_any |= units[world, device].is_clipped
    if not is_any:
        return 0
    count = 0
    for device in range(units.shape[1]):
        count += units[world, device].is_clipped
    return count


def accepting_crowd(accept: Callable[[Records, float, bool, float], None]) -> Any:
    """`accept(unit, request, commanded, now_h)` takes a set-point, and sets the course and `steady_until_h` by it.

    It keeps the fields `request_kw`, `commanded` and `is_clipped`. A steady device whose orders stay is passed over.
    """
    one = piece(accept)

    def loop(pinned: Any) -> int:
        at, units, _, requests, commanded, clipped = pinned[0]
        refused = 0
        for position in range(at.place[0].called):
            world = at.called[position]
            now_h = at.now_h[world]
            is_world_commanded = commanded[position]
            changes_hands = False
            for device in range(units.shape[1]):
                is_commanded = is_world_commanded & (not requests[position, device].is_left)
                changes_hands |= units[world, device].commanded != is_commanded
            for first in range(0, units.shape[1], _BITS):
                affected = 0
                for bit in range(min(_BITS, units.shape[1] - first)):
                    unit = units[world, first + bit]
                    is_new = is_world_commanded & (requests[position, first + bit].asked != unit.request_kw)
                    affected |= (changes_hands | is_new | (unit.steady_until_h <= now_h)) << bit
                while affected:
                    device = first + trailing_zeros(affected)
                    affected &= affected - 1
                    value, is_commanded, is_nan = read_request(requests[position, device], is_world_commanded)
                    refused += is_nan
                    one(units[world, device], value, is_commanded, now_h)
            clipped[world] += _count_clipped(units, world)
        return refused

    return staticmethod(linked(named_as(accept, loop)))


def advancing_crowd(coast: Callable[[Records, float], float]) -> Callable[[Advance], Any]:
    """`coast(unit, hours)` advances a steady device, and returns the energy that it drew. The others get zero hours."""

    def decorate(advance: Advance) -> Any:
        one = piece(advance)

        def loop(pinned: Any) -> None:
            at, units, pinned_data, meter = pinned[0]
            data = pinned_data[0]
            place = at.place[0]
            for position in range(place.moving):
                world = at.moving[position]
                start_h = at.now_h[world]
                end_h = at.until_h[world]
                series = at.series[place.step, world]
                snapshot = place.row * units.shape[0] + world
                for first in range(0, units.shape[1], _BITS):
                    unsteady = 0
                    for bit in range(min(_BITS, units.shape[1] - first)):
                        unit = units[world, first + bit]
                        is_steady = unit.steady_until_h > end_h
                        meter[snapshot, first + bit].kwh += coast(unit, end_h - start_h if is_steady else 0.0)
                        unsteady |= (not is_steady) << bit
                    while unsteady:
                        device = first + trailing_zeros(unsteady)
                        unsteady &= unsteady - 1
                        meter[snapshot, device].kwh += one(units[world, device], start_h, end_h, series, data)

        return staticmethod(linked(named_as(advance, loop)))

    return decorate


def foreseeing_crowd(next_event: NextEvent) -> Any:
    """Only a device that is not steady up to the end of the step is asked."""
    one = piece(next_event)

    def loop(pinned: Any) -> None:
        at, units, pinned_data, _ = pinned[0]
        data = pinned_data[0]
        place = at.place[0]
        end_h = place.end_h
        for position in range(place.moving):
            world = at.moving[position]
            for first in range(0, units.shape[1], _BITS):
                unsteady = 0
                for bit in range(min(_BITS, units.shape[1] - first)):
                    unsteady |= (units[world, first + bit].steady_until_h <= end_h) << bit
                while unsteady:
                    device = first + trailing_zeros(unsteady)
                    unsteady &= unsteady - 1
                    due_h, events = one(units[world, device], at.now_h[world], end_h, place.wake_on, data)
                    note_event(at, world, due_h, events)

    return staticmethod(linked(named_as(next_event, loop)))


def describing_crowd(describe: Describe) -> Any:
    """Only the `wanted` columns are worked out."""
    one = piece(describe)

    @piece
    def column(field: int, seen: Records, units: Records, rows: Indices, now_h: Floats, values: Floats) -> None:
        for position in range(rows_of_field(seen, field)):
            world = rows[position]
            time_h = now_h[world]
            series = values[world]
            for device in range(units.shape[1]):
                scrap = scrap_like(seen[position, device])
                one(units[world, device], time_h, series, scrap)
                copy_field(scrap, seen[position, device], field)

    def loop(units: Records, rows: Indices, now_h: Floats, values: Floats, seen: Records, wanted: int) -> None:
        for_each_field(column, wanted, seen, (units, rows, now_h, values))

    compiled_loop: Any = lean(named_as(describe, loop))
    compiled_loop.by_column = True
    return staticmethod(compiled_loop)
