"""Tap changers, switched capacitors and their relays as plain data, for balanced and unbalanced feeders alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from math import inf

Sensor = Sequence[tuple[int, complex]]
"""Nodes, each with a weight on its voltage. The sum is what a relay measures, in the relay's own unit.

A solver may number further "nodes" after the real ones, for currents that depend on a position.
"""
Sensors = Sequence[Sensor]

HIGHEST_PHASE = -1
LOWEST_PHASE = -2
MEAN_OF_PHASES = -3


@dataclass(frozen=True)
class Device:
    """Something with a position: a tap changer, or a bank of capacitors with that many steps switched on."""

    name: str
    stated: float
    """Its position in the feeder as loaded."""
    lowest: float
    highest: float


class Stepping(IntEnum):
    """How far a tap changer goes once its voltage is out of band."""

    ONE_TAP = 0
    MOST_OF_THE_WAY = 1
    """In whole taps, and not at all if the nearest tap to the target is the present one. OpenDSS does so."""
    CONTINUOUS = 2


@dataclass(frozen=True)
class Band:
    """What a tap changer holds, in the unit of its voltage sensors."""

    low: float
    target: float
    high: float
    compensation: complex = 0j
    """The impedance to the point that it regulates, in the units of its sensors."""
    compensation_size: float = 0.0
    """In place of that: the drop for each unit of current, whatever its angle."""


@dataclass(frozen=True)
class TapRelay:
    """Moves a tap changer until its voltage, less the drop along the line, lies within its band."""

    device: int
    voltages: Sensors
    band: Band
    volts_per_tap: float
    """Negative if a higher position lowers the voltage."""
    stepping: Stepping = Stepping.ONE_TAP
    most_at_once: float = inf
    currents: Sensors = ()
    """Towards the load, one for each voltage. Only compensation needs them."""
    phase: int = 0
    guards: Sensors = ()
    """The voltage that `guard_high` limits, where that is not the regulated one before compensation."""
    guard_high: float = inf
    delay_s: float = 0.0
    """No time passes within a step. Of the relays that want to act, those with the shortest delay do."""
    has_inverse_time: bool = False
    stage: int = 0
    """A later stage acts once all earlier ones are content, and those then rest until the next step."""
    power: Sensors = ()
    """Pairs of a voltage and a current, which give the kVA towards the load. With them the relay can reverse."""
    reverse_kw: float = inf
    reverse_delay_s: float = 0.0
    reverse: Band = field(default_factory=lambda: Band(-inf, 0.0, inf))
    looks_back: bool = False
    """Whether in reverse it regulates its other side."""
    ratio_per_tap: float = 0.0
    """Gives the voltage of that side."""
    neutral_delay_s: float = inf
    """If finite, in reverse it returns to position zero."""


class Measure(IntEnum):
    """What a capacitor is switched by."""

    VOLTAGE = 0
    CURRENT = 1
    KVAR = 2
    POWER_FACTOR = 3
    """From 0 to 2. Above 1 it is leading."""
    HOUR_OF_DAY = 4


@dataclass(frozen=True)
class CapacitorRelay:
    """Switches a step on when its measure passes `on`, and one off when it passes `off`."""

    device: int
    measure: Measure
    on: float
    off: float
    sensors: Sensors = ()
    """Voltages or currents by phase, or for power pairs of both."""
    phase: int = 0
    increment: float = 1.0
    """Negative for a reactor."""
    least_kvar: float = 0.0
    """A poor power factor counts only above this."""
    guards: Sensors = ()
    """Voltages by phase. Outside `guard_low` and `guard_high` they overrule the measure."""
    guard_phase: int = 0
    guard_low: float = -inf
    guard_high: float = inf
    on_delay_s: float = 0.0
    off_delay_s: float = 0.0
    dead_time_s: float = 0.0
    """For which it must discharge. That lengthens its delay."""
    stage: int = 0


@dataclass
class Equipment:
    """All that acts on one feeder."""

    devices: list[Device] = field(default_factory=list)
    tap_relays: list[TapRelay] = field(default_factory=list)
    capacitor_relays: list[CapacitorRelay] = field(default_factory=list)


def scaled(sensor: Sensor, factor: complex) -> Sensor:
    """The same in another unit."""
    return [(node, weight * factor) for node, weight in sensor]
