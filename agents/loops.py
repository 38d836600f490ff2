"""Turn what one device does into a compiled loop over all devices of a kind, in some worlds of a batch.

Each decorated function gets the device's record as `unit`, and its group's `data`: one array that its devices share.
The compiler runs an accepting or describing function on several devices at once, if it is plain arithmetic.
`crowds` has faster loops for a kind with many devices.
"""

from collections.abc import Callable
from functools import wraps
from math import isnan
from typing import Any, NamedTuple

from cosim.agents.clock import SAME_INSTANT_H, earliest
from cosim.agents.cursor import Cursor
from cosim.foundation.arrays import Flags, Floats, Indices, Records
from cosim.foundation.chains import Pinned
from cosim.foundation.compiling import lean, linked, piece

Loop = Callable[..., Any]
Advance = Callable[[Records, float, float, Floats, Any], float]
Describe = Callable[[Records, float, Floats, Records], None]
NextEvent = Callable[[Records, float, float, int, Any], tuple[float, int]]


class Running(NamedTuple):
    """What an advancing or a foreseeing loop works on."""

    cursor: Cursor
    units: Records
    data: Pinned
    meter: Records
    """The field `kwh`, with a row for each world in each step of the block."""


class Ordering(NamedTuple):
    """What an accepting loop works on. `requests` and `commanded` have a row for each world that was called."""

    cursor: Cursor
    units: Records
    data: Pinned
    requests: Records
    commanded: Flags
    clipped: Floats


def named_as(function: Callable[..., Any], loop: Loop) -> Loop:
    """The loop under the function's own name, which keeps its machine code apart from that of the other kinds."""
    named = wraps(function)(loop)
    del named.__wrapped__
    return named


def accepting(accept: Callable[[Records, float, bool, Any], bool]) -> Any:
    """`accept(unit, request, commanded, data)` takes a set-point, and says whether it had to clip it.

    The loop counts the requests that were NaN. Such a device gets its usual value.
    """
    one = piece(accept)

    def loop(pinned: Any) -> int:
        at, units, pinned_data, requests, commanded, clipped = pinned[0]
        data = pinned_data[0]
        refused = 0
        for position in range(at.place[0].called):
            world = at.called[position]
            is_world_commanded = commanded[position]
            count = 0
            for device in range(units.shape[1]):
                value, is_commanded, is_nan = read_request(requests[position, device], is_world_commanded)
                refused += is_nan
                count += one(units[world, device], value, is_commanded, data) & is_commanded
            clipped[world] += count
        return refused

    return staticmethod(linked(named_as(accept, loop)))


@piece
def read_request(request: Records, is_world_commanded: bool) -> tuple[float, bool, bool]:
    """The value that a device gets, whether it is commanded, and whether it was commanded to NaN."""
    asked = request.asked
    usual = request.usual
    is_commanded = is_world_commanded & (not request.is_left)
    is_nan = is_commanded & isnan(asked)
    return asked if is_commanded & (not is_nan) else usual, is_commanded, is_nan


def advancing(advance: Advance) -> Any:
    """`advance(unit, start_h, end_h, series, data)` runs a device, and returns the energy that it drew."""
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
            for device in range(units.shape[1]):
                meter[snapshot, device].kwh += one(units[world, device], start_h, end_h, series, data)

    return staticmethod(linked(named_as(advance, loop)))


def describing(describe: Describe) -> Any:
    """`describe(unit, now_h, series, seen)` fills in what a policy sees of a device."""
    one = piece(describe)

    def loop(units: Records, rows: Indices, now_h: Floats, values: Floats, seen: Records, wanted: int) -> None:
        for position in range(len(rows)):
            world = rows[position]
            time_h = now_h[world]
            series = values[world]
            for device in range(units.shape[1]):
                one(units[world, device], time_h, series, seen[position, device])

    return staticmethod(lean(named_as(describe, loop)))


def foreseeing(next_event: NextEvent) -> Any:
    """`next_event(unit, now_h, end_h, wanted, data)` gives the time of a device's next wanted event, and its bits.

    One after the step's `end_h` may be left out. A time without an event only asks to be asked again then.
    """
    one = piece(next_event)

    def loop(pinned: Any) -> None:
        at, units, pinned_data, _ = pinned[0]
        data = pinned_data[0]
        place = at.place[0]
        for position in range(place.moving):
            world = at.moving[position]
            for device in range(units.shape[1]):
                due_h, events = one(units[world, device], at.now_h[world], place.end_h, place.wake_on, data)
                note_event(at, world, due_h, events)

    return staticmethod(linked(named_as(next_event, loop)))


@piece
def note_event(at: Cursor, world: int, due_h: float, events: int) -> None:
    """Make it the world's next stop, unless that comes sooner."""
    place = at.place[0]
    if due_h <= place.end_h + SAME_INSTANT_H:
        wanted = events & place.wake_on
        at.until_h[world], at.due_events[world] = earliest(at.until_h[world], at.due_events[world], due_h, wanted)
