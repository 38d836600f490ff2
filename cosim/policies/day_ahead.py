"""Teo's day-ahead schedule."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Tag

from cosim.agents.view import SetPoints, View
from cosim.foundation.spec import NUMBER_OR_TEXT
from cosim.optimisation.site import Site
from cosim.policies.peak_guard import PeakGuard, import_kw
from cosim.policies.planning import ForecastOptions, PlanningPolicy
from cosim.policies.price_threshold import PriceThreshold

if TYPE_CHECKING:
    from cosim.optimisation.day_plan import DayPlanner

_ROUNDING_KW = 1e-3

Cap = Annotated[
    Annotated[float, Tag("(number)")] | Annotated[Literal["lowest"], Tag("(text)")],
    NUMBER_OR_TEXT,
]


class DayAheadOptions(ForecastOptions):
    peak_cap_kw: Cap | None = None
    """A cap on the planned import, or `"lowest"` for the lowest that each plan can meet."""


class DayAhead(PlanningPolicy):
    """Schedules batteries and vehicles each midnight, then follows the plan. See [optimising](optimising.md#day-ahead).

    After a failed solve, `price-threshold` stands in until the next midnight.
    """

    options_type = DayAheadOptions

    def __init__(self, **options: Any) -> None:
        self._options = DayAheadOptions(**options)
        self._fallback = PriceThreshold()
        self._planner: DayPlanner | None = None
        self._weekday = -1
        self._planned = False
        self._guard: PeakGuard | None = None
        self._is_off_plan = False
        if isinstance(self._options.peak_cap_kw, float | int):
            self.promises = {**self.promises, "peak_import_kw": max(self._options.peak_cap_kw, 0)}

    def before_run(self, site: Site) -> None:
        super().before_run(site)
        self._guard = PeakGuard(site.warmup_steps) if site.settings.market.peak_charge_per_kw else None
        if self._guard:
            self.wake_on = (*self.wake_on, *PeakGuard.EVENTS)

    def decide(self, view: View) -> SetPoints | None:
        if self._guard is None:
            return self._follow_plan(view)
        answer = self._guarded(view, self._guard)
        self._guard.note(view, answer)
        return answer

    def _guarded(self, view: View, guard: PeakGuard) -> SetPoints | None:
        """Plans are made only at the start of a step, as their slots are whole steps."""
        if guard.meter(view):
            if self._is_off_plan or view.step == self.site.warmup_steps:
                self._weekday = -1
            answer = self._follow_plan(view, guard.reached_kw)
            if self._planner and self._planned and view.connected:
                ceiling_kw = max(guard.reached_kw, self._planner.peak_kw)
                if import_kw(view, answer) > ceiling_kw + _ROUNDING_KW:
                    self._weekday = -1
                    self._follow_plan(view, guard.reached_kw)
            self._is_off_plan = False
        if not view.connected:
            self._weekday = -1
            return None
        if self._weekday == -1:
            return None  # restored within a step
        if self._planner is None or not self._planned:
            return self._fallback.decide(view.as_batch())
        planned = self._planner.set_points(view)
        answer = guard.hold(view, planned, self._planner.peak_kw, self._planner.may_wait(view))
        self._is_off_plan |= import_kw(view, planned) > import_kw(view, answer) + _ROUNDING_KW
        return answer

    def _note_missed_cap(self, drawn_kw: float, cap_kw: float) -> None:
        """The lowest cap changes from plan to plan, so no metric of the run can check it."""
        if drawn_kw > cap_kw + _ROUNDING_KW:
            sentence = f"The import was {drawn_kw:.4g} kW, above that day's lowest cap of {cap_kw:.4g} kW."
            self.log.notices.setdefault("missed cap", sentence)

    def _follow_plan(self, view: View, reached_kw: float = 0.0) -> SetPoints | None:
        if not view.connected:
            self._weekday = -1  # an outage voids the plan
            return None
        if self._planner is None:
            from cosim.optimisation.day_plan import DayPlanner

            options = self._options
            solver = options.time_limit_s, options.gap
            self._planner = DayPlanner(self.site, view, options.peak_cap_kw, options.margin_hours, solver)
        self._planner.reached_kw = reached_kw
        self.note_late_vehicles(view)
        attempted = self._planned
        if view.weekday != self._weekday:
            self._weekday = view.weekday
            attempted = True
            self._planned = self._planner.plan_day(view, self.clairvoyant)
        elif self._planned:
            self._planned = self._planner.book_arrivals(view)
        if self._planned:
            self.log.softened(self._planner.take_broken())
            answer = self._planner.set_points(view)
            if self._options.peak_cap_kw == "lowest":
                self._note_missed_cap(import_kw(view, answer), self._planner.cap_kw)
            return answer
        if attempted:
            self.log.failed("price-threshold")
        return self._fallback.decide(view.as_batch())
