"""A reserve contract with the grid operator: windows, calls and payments (Teo 2019, section 3.4.3)."""

from functools import partial
from math import ceil
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from cosim.agents.clock import CALL, RELEASE, Timeline
from cosim.agents.cursor import Cursor
from cosim.agents.group import Group, Totals
from cosim.agents.switches import Switch
from cosim.agents.world import World, Worlds
from cosim.foundation.arrays import Flags, Floats, Records, record_type
from cosim.foundation.chains import Link, Pinned
from cosim.foundation.compiling import linked
from cosim.foundation.spec import NonNegative, Positive, Share, Spec, ascending

_Hour = Annotated[float, Field(ge=0, le=24)]
_Windows = list[Annotated[tuple[_Hour, _Hour], AfterValidator(ascending)]]
_ROUNDING_KWH = 1e-6
_ACCOUNT = record_type("called_kwh delivered_kwh open_hours metered_kwh", "step")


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
    """When calls can come from Monday to Friday, each as [from, until] in local hours."""
    weekend_windows: _Windows = [(10, 14), (19.5, 21.5)]
    """When calls can come on Saturday and Sunday."""
    availability_per_kw_hour: NonNegative = 0.005
    """Paid on `power_kw` throughout the windows."""
    utilisation_per_kwh: NonNegative = 0.15
    """Paid on the energy delivered, on top of its market value."""
    min_delivered_share: Share = 0.9
    """A call that gets less of its energy earns nothing, and forfeits the availability since the call before."""

    def open_hours(self, timeline: Timeline) -> Floats:
        """How much of each step lies in a window."""
        start_h = timeline.hour_of_day
        is_weekend = timeline.weekday >= 5
        hours = np.zeros(timeline.steps)
        for weekend, windows in enumerate((self.weekday_windows, self.weekend_windows)):
            for opens, closes in windows:
                overlap = np.minimum(start_h + timeline.step_hours, closes) - np.maximum(start_h, opens)
                hours += overlap * (overlap > 1e-9) * (is_weekend == weekend)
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
        open_h = self.open_hours(timeline)
        starts = list[float]()
        elapsed_h = np.cumsum(open_h)
        mean_h = weekly_h / self.calls_per_week
        for due_h in np.cumsum(rng.exponential(mean_h, ceil(2 * elapsed_h[-1] / mean_h) + 30)):
            step = int(np.searchsorted(elapsed_h, due_h))
            if step < timeline.steps:
                start_h = (step + 1 - (elapsed_h[step] - due_h) / open_h[step]) * timeline.step_hours
                if not starts or start_h >= starts[-1] + self.call_hours + self.recovery_hours:
                    starts.append(float(start_h))
        return starts


class Reserve(Group):
    """Delivery is the batteries' net discharge during a call, up to the contract. Nothing counts in an outage."""

    kind = "reserve"

    def __init__(self, worlds: Worlds, spec: ReserveSpec, batteries: Group, warmup_steps: int) -> None:
        super().__init__(worlds, [])
        self._spec = spec
        self._batteries = batteries
        shares = [spec.open_hours(world.timeline) / world.timeline.step_hours for world in worlds.each]
        self._open_share = np.column_stack(shares)
        self._accounts = np.zeros(worlds.count, _ACCOUNT)
        self._warmup_steps = warmup_steps
        self._settled = self._accounts.copy()
        """The accounts at the end of the last call, or of the warm-up."""
        self._forfeited = np.zeros(worlds.count)
        worlds.groups.append(self)

    def switches(self, world: World) -> list[Switch]:
        """The start and the end of each call in this world."""
        switches = []
        for start_h in self._spec.draw_calls(world.timeline, world.chance.stream(self.kind)):
            end_h = start_h + self._spec.call_hours
            switches.append(Switch(start_h, CALL, partial(self._set_end, end_h=end_h)))
            switches.append(Switch(end_h, RELEASE, self._release))
        return switches

    def _set_end(self, world: int, end_h: float) -> None:
        self.worlds.call_ends_h[world] = end_h

    def _release(self, world: int) -> None:
        self._set_end(world, 0.0)
        now = self._accounts[world]
        before = self._settled[world]
        least_kwh = self._spec.min_delivered_share * (now["called_kwh"] - before["called_kwh"])
        if now["delivered_kwh"] - before["delivered_kwh"] < least_kwh - _ROUNDING_KWH:
            self._forfeited[world] += self._earned(now) - self._earned(before)
        self._settled[world] = now

    def _earned(self, accounts: Records) -> Floats:
        spec = self._spec
        availability = spec.availability_per_kw_hour * spec.power_kw * accounts["open_hours"]
        return availability + spec.utilisation_per_kwh * accounts["delivered_kwh"]

    def advancing(self) -> Link:
        worlds = self.worlds
        books = _Books(
            cursor=worlds.cursor,
            accounts=self._accounts,
            settled=self._settled,
            connected=worlds.connected,
            call_ends_h=worlds.call_ends_h,
            open_share=self._open_share,
            batteries_kwh=self._batteries.meter_kwh,
            power_kw=np.array([float(self._spec.power_kw)]),
            warmup_steps=self._warmup_steps,
        )
        return Link(_advance, Pinned(books))

    def totals(self) -> Totals:
        return {
            "reserve_called_kwh": self._accounts["called_kwh"].copy(),
            "reserve_delivered_kwh": self._accounts["delivered_kwh"].copy(),
            "reserve_income": self._earned(self._accounts) - self._forfeited,
        }

    def unforeseen_kwh(self, steps: int) -> None:
        return None


class _Books(NamedTuple):
    cursor: Cursor
    accounts: Records
    settled: Records
    connected: Flags
    call_ends_h: Floats
    open_share: Floats
    batteries_kwh: Floats
    power_kw: Floats
    """One number."""
    warmup_steps: int


@linked
def _advance(pinned: Any) -> None:
    """It runs after the batteries, whose meters show what they delivered."""
    books = pinned[0]
    at = books.cursor
    place = at.place[0]
    for position in range(place.moving):
        world = at.moving[position]
        account = books.accounts[world]
        before_kwh = account.metered_kwh if account.step == place.step else 0.0
        account.step = place.step
        account.metered_kwh = 0.0
        for battery in range(books.batteries_kwh.shape[2]):
            account.metered_kwh += books.batteries_kwh[place.row, world, battery]
        if books.connected[world]:
            hours = at.until_h[world] - at.now_h[world]
            account.open_hours += books.open_share[place.step, world] * hours
            if books.call_ends_h[world]:
                called_kwh = books.power_kw[0] * hours
                account.called_kwh += called_kwh
                account.delivered_kwh += min(max(before_kwh - account.metered_kwh, 0.0), called_kwh)
        if place.step < books.warmup_steps:
            books.settled[world] = account
