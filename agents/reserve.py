"""A reserve contract with the grid operator: windows, calls and payments (Teo 2019, section 3.4.3)."""

from math import ceil
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from cosim.agents.batteries import Batteries
from cosim.agents.clock import CALL, RELEASE, Timeline
from cosim.agents.compiling import Floats
from cosim.agents.spec import NonNegative, Positive, Spec, ascending
from cosim.agents.world import DeviceGroup, Process, World

_Hour = Annotated[float, Field(ge=0, le=24)]
_Windows = list[Annotated[tuple[_Hour, _Hour], AfterValidator(ascending)]]


class ReserveSpec(Spec):
    """A contract that batteries serve, under a policy with `offers_reserve`. Other policies stay out of it."""

    power_kw: Positive
    """What a call asks for."""
    call_hours: Positive = 2.0
    """How long a call lasts. It starts in a window, and may run past its end."""
    recovery_hours: NonNegative = 20.0
    """No call comes this soon after another has ended."""
    calls_per_week: float = Field(3.0, ge=0, le=1000)
    """The rate of requests, at uniform times in the windows. Those in a recovery period are dropped."""
    weekday_windows: _Windows = [(6, 13), (19, 21.5)]
    """Each as [from, until] in local hours. The defaults are Teo's Table 5.11."""
    weekend_windows: _Windows = [(10, 14), (19.5, 21.5)]
    """The same on Saturday and Sunday."""
    availability_per_kw_hour: NonNegative = 0.005
    """Paid on `power_kw` throughout the windows."""
    utilisation_per_kwh: NonNegative = 0.15
    """Paid on the energy delivered, on top of its market value."""

    def open_hours(self, timeline: Timeline) -> Floats:
        """How much of each step lies in a window."""
        start_h, hours = timeline.hour_of_day, np.zeros(timeline.steps)
        for weekend, windows in enumerate((self.weekday_windows, self.weekend_windows)):
            for opens, closes in windows:
                overlap = np.minimum(start_h + timeline.step_hours, closes) - np.maximum(start_h, opens)
                hours += overlap * (overlap > 1e-9) * ((timeline.weekday >= 5) == weekend)
        return np.minimum(hours, timeline.step_hours)

    def hours_to_window(self, timeline: Timeline) -> Floats:
        """From the start of each step to that of the next one that touches a window."""
        steps = np.arange(timeline.steps)
        opening = np.append(np.flatnonzero(self.open_hours(timeline)), np.inf)
        return (opening[np.searchsorted(opening, steps)] - steps) * timeline.step_hours

    def draw_calls(self, timeline: Timeline, rng: np.random.Generator) -> list[float]:
        """When each call starts."""
        weekly_h = sum(
            days * (b - a) for days, spans in ((5, self.weekday_windows), (2, self.weekend_windows)) for a, b in spans
        )
        if not weekly_h or not self.calls_per_week:
            return []
        open_h, starts = self.open_hours(timeline), list[float]()
        elapsed_h, mean_h = np.cumsum(open_h), weekly_h / self.calls_per_week
        for due_h in np.cumsum(rng.exponential(mean_h, ceil(2 * elapsed_h[-1] / mean_h) + 30)):
            if (step := int(np.searchsorted(elapsed_h, due_h))) < timeline.steps:
                start_h = (step + 1 - (elapsed_h[step] - due_h) / open_h[step]) * timeline.step_hours
                if not starts or start_h >= starts[-1] + self.call_hours + self.recovery_hours:
                    starts.append(float(start_h))
        return starts


class Reserve(DeviceGroup):
    """Delivery is the batteries' net discharge during a call, up to the contract. Nothing counts in an outage."""

    kind = "reserve"

    def __init__(self, world: World, spec: ReserveSpec, batteries: Batteries) -> None:
        super().__init__(world, [])
        self._spec, self._batteries = spec, batteries
        self._open_share = spec.open_hours(world.timeline) / world.timeline.step_hours
        self._metered = -1, 0.0
        self._called_kwh = self._delivered_kwh = self._open_hours = 0.0
        world.groups.append(self)
        world.clock.process(self._call(spec.draw_calls(world.timeline, world.chance.stream(self.kind))))

    def _call(self, starts_h: list[float]) -> Process:
        world = self.world
        for start_h in starts_h:
            for time_h, event in ((start_h, CALL), (start_h + self._spec.call_hours, RELEASE)):
                yield world.clock.at(time_h)
                world.catch_up()
                world.call_ends_h = start_h + self._spec.call_hours if event == CALL else 0.0
                world.announce(event)

    def advance(self, start_h: float, end_h: float) -> None:
        world, (step, before_kwh) = self.world, self._metered
        self._metered = world.step, sum(self._batteries.meter_kwh[world.row].tolist())
        if world.connected:
            self._open_hours += self._open_share[world.step] * (end_h - start_h)
            if world.call_ends_h:
                asked_kwh = self._spec.power_kw * (end_h - start_h)
                self._called_kwh += asked_kwh
                self._delivered_kwh += min(max(before_kwh * (step == world.step) - self._metered[1], 0), asked_kwh)

    def totals(self) -> dict[str, float]:
        spec = self._spec
        return {
            "reserve_called_kwh": self._called_kwh,
            "reserve_delivered_kwh": self._delivered_kwh,
            "reserve_income": spec.availability_per_kw_hour * spec.power_kw * self._open_hours
            + spec.utilisation_per_kwh * self._delivered_kwh,
        }
