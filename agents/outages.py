"""Outages of the upstream grid."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cosim.agents.clock import OUTAGE, RESTORATION
from cosim.agents.switches import Switch
from cosim.agents.world import Worlds
from cosim.foundation.spec import NonNegative, Positive, Spec

_HOURS_PER_YEAR = 8760


class OutageSpec(Spec):
    """Outages that darken the whole feeder, apart from communities that their storage supplies."""

    per_year: NonNegative = 0.0
    """How often one starts (SAIFI without storage), per year of connected time."""
    mean_hours: Positive = 2.0
    """The mean of their exponential duration (CAIDI without storage)."""
    scheduled: list[tuple[NonNegative, Positive]] = []
    """Further outages at fixed times, each as [start, duration] in hours."""

    @property
    def possible(self) -> bool:
        return self.per_year > 0 or bool(self.scheduled)


def draw_outages(spec: OutageSpec, rng: np.random.Generator, hours: float) -> list[tuple[float, float]]:
    """The start and end of each outage, in order. Those that overlap are merged."""
    spans = [(start_h, start_h + duration_h) for start_h, duration_h in spec.scheduled]
    end_h = 0.0
    while spec.per_year and (start_h := end_h + rng.exponential(_HOURS_PER_YEAR / spec.per_year)) < hours:
        end_h = start_h + rng.exponential(spec.mean_hours)
        spans.append((start_h, end_h))
    merged: list[tuple[float, float]] = []
    for start_h, end_h in sorted(spans):
        if merged and start_h <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end_h, merged[-1][1])
        else:
            merged.append((start_h, end_h))
    return merged


def outage_switches(worlds: Worlds, outages: Sequence[tuple[float, float]]) -> list[Switch]:
    """The moments at which one world's grid goes down and comes back."""
    switches = []
    for start_h, end_h in outages:
        switches.append(Switch(start_h, OUTAGE, partial(worlds.set_connected, connected=False)))
        switches.append(Switch(end_h, RESTORATION, partial(worlds.set_connected, connected=True)))
    return switches
