"""Teo's day-ahead schedule."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Tag

from cosim.agents.spec import NUMBER_OR_TEXT
from cosim.agents.view import SetPoints, View
from cosim.policies.planning import ForecastOptions, PlanningPolicy
from cosim.policies.price_threshold import PriceThreshold

if TYPE_CHECKING:
    from cosim.optimisation.day_plan import DayPlanner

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
        self._options, self._fallback = DayAheadOptions(**options), PriceThreshold()
        self._planner: DayPlanner | None = None
        self._weekday, self._planned = -1, False

    def decide(self, view: View) -> SetPoints | None:
        if not view.connected:
            self._weekday = -1  # an outage voids the plan
            return None
        if self._planner is None:
            from cosim.optimisation.day_plan import DayPlanner

            options = self._options
            solver = options.time_limit_s, options.gap
            self._planner = DayPlanner(self.site, view, options.peak_cap_kw, options.margin_hours, solver)
        self.note_late_vehicles(view)
        attempted = self._planned
        if view.weekday != self._weekday:
            self._weekday, attempted = view.weekday, True
            self._planned = self._planner.plan_day(view, self.clairvoyant)
        elif self._planned:
            self._planned = self._planner.book_arrivals(view)
        if self._planned:
            self.log.softened(self._planner.take_broken())
            return self._planner.set_points(view)
        if attempted:
            self.log.failed("price-threshold")
        return self._fallback.decide(view)
