"""The policy `ces-plan`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from cosim.agents.view import SetPoints, View
from cosim.methods.ces_dispatch.rolling.options import PlanOptions
from cosim.policies.planning import PlanningPolicy
from cosim.policies.promises import RATINGS, VOLTAGE_LIMITS

if TYPE_CHECKING:
    from cosim.methods.ces_dispatch.rolling.planner import FirstHour, RollingPlanner

_FEEDER_UNMET = "The feeder's limits cannot be met at any output of the community storage. Widen them, or add a store."


class CesPlan(PlanningPolicy):
    """Every hour, [plans each community storage](ces-dispatch.md) a day ahead from its present charge.

    A limit that cannot be met is softened and named in a notice. After a failed solve the scenario's own output
    and reserve hold for the step.
    """

    options_type = PlanOptions
    default_forecaster = "seasonal-ar"

    def __init__(self, **options: Any) -> None:
        self._options = PlanOptions(**options)
        self.promises = VOLTAGE_LIMITS | RATINGS | {"renewable_use": 1 - self._options.max_spill}
        self._plan: FirstHour | None = None
        self._planned_step = 0
        self._peak_kw = 0.0

    @cached_property
    def _planner(self) -> RollingPlanner:
        from cosim.methods.ces_dispatch.rolling.planner import RollingPlanner

        return RollingPlanner(self.site, self._options)

    def decide(self, view: View) -> SetPoints | None:
        from cosim.methods.ces_dispatch.rolling.tracking import track

        if not view.connected or not len(view.ces):
            self._plan = None
            return None
        if view.step == self.site.warmup_steps:
            self._peak_kw = 0.0
        if self._plan is None or view.step % self.site.steps_in(1) == 0:
            self._plan = self._planner.plan(view, self._peak_kw)
            self._planned_step = view.step
            if self._plan is None:
                self.log.failed("the scenario's set-points")
                return None
            self.log.softened(self._plan.unmet)
            self._peak_kw = max(self._peak_kw, self._plan.import_kw)
        set_points, beyond_pu = track(view, self._plan, view.step - self._planned_step, self._options.margin_pu)
        if beyond_pu > 0:
            self.log.softened({"feeder": _FEEDER_UNMET})
        return set_points
