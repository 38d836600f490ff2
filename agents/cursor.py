"""Where the worlds of a batch stand in time, and the compiled loops that move them on.

Within a step, each round finds every moving world's next stop, advances those that have one before the step ends,
and calls the policy for those that an event has woken.
"""

import ctypes
from math import inf
from typing import Any, NamedTuple

from cosim.agents.clock import SAME_INSTANT_H, earliest
from cosim.foundation.arrays import Flags, Floats, Indices, Records
from cosim.foundation.compiling import linked


class Place(ctypes.Structure):
    """What all worlds share. Python sets these fields several times faster than those of a NumPy record."""

    _fields_ = (
        ("step", ctypes.c_int64),
        ("row", ctypes.c_int64),
        ("step_hours", ctypes.c_double),
        ("end_h", ctypes.c_double),
        ("wake_on", ctypes.c_int64),
        ("moving", ctypes.c_int64),
        ("called", ctypes.c_int64),
    )


class Cursor(NamedTuple):
    """The arrays of `Worlds` that compiled loops work on. Most have an entry for each world."""

    place: Records
    """One `Place`."""
    moving: Indices
    """Its first `place.moving` entries are the worlds to advance."""
    called: Indices
    """Its first `place.called` entries are the worlds for which the policy was last called."""
    now_h: Floats
    until_h: Floats
    """Where a world stops next. It is endless until a kind of device lowers it."""
    due_events: Indices
    """What happens there, as bits."""
    series: Floats
    """[steps, worlds, series]."""


class Arriving(NamedTuple):
    """What `arrive` works on."""

    cursor: Cursor
    connected: Flags
    outage_hours: Floats


class Stopping(NamedTuple):
    """What `choose_stops` works on."""

    cursor: Cursor
    switch_h: Floats
    events: Indices


class Waking(NamedTuple):
    """What `wake` works on."""

    cursor: Cursor
    events: Indices
    shown_events: Indices
    hour_of_day: Floats
    """[steps, worlds], at the start of each step."""
    shown_hour_of_day: Floats
    wakes_all: int


@linked
def choose_stops(pinned: Any) -> int:
    """Keep moving only the worlds that stop before the step ends, and count them. Note what is due by its end."""
    at, switch_h, events = pinned[0]
    place = at.place[0]
    count = 0
    for position in range(place.moving):
        world = at.moving[position]
        due_h, due_events = earliest(switch_h[world], 0, at.until_h[world], at.due_events[world])
        if due_h <= place.end_h + SAME_INSTANT_H:
            events[world] |= due_events
        if due_h < place.end_h:
            at.until_h[world] = due_h
            at.moving[count] = world
            count += 1
    place.moving = count
    return count


@linked
def arrive(pinned: Any) -> None:
    """Set the time of the moving worlds, once their devices have advanced."""
    at, connected, outage_hours = pinned[0]
    place = at.place[0]
    for position in range(place.moving):
        world = at.moving[position]
        if not connected[world]:
            outage_hours[place.row, world] += at.until_h[world] - at.now_h[world]
        at.now_h[world] = at.until_h[world]
        at.until_h[world] = inf
        at.due_events[world] = 0


@linked
def wake(pinned: Any) -> int:
    """List the moving worlds for which to call the policy, note what the view will show, and count them."""
    at, events, shown_events, hour_of_day, shown_hour_of_day, wakes_all = pinned[0]
    place = at.place[0]
    count = 0
    for position in range(place.moving):
        world = at.moving[position]
        if wakes_all | events[world]:
            shown_events[world] = events[world]
            events[world] = 0
            into_step_h = max(at.now_h[world] - place.step * place.step_hours, 0.0)
            shown_hour_of_day[world] = hour_of_day[place.step, world] + into_step_h
            at.called[count] = world
            count += 1
    place.called = count
    return count
