"""Wang's hourly dispatch of community storage."""

from functools import cached_property
from math import floor
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.methods.ces_dispatch.choices import CesOptions
from cosim.policies.planning import PlanningPolicy
from cosim.policies.promises import VOLTAGE_LIMITS

if TYPE_CHECKING:
    from cosim.methods.ces_dispatch.planner import CesPlanner


class CesRobust(PlanningPolicy):
    """Sets each community storage's output and reserve every hour, by [robust dispatch](ces-robust.md).

    A limit that cannot be met is softened and named in a notice. After a failed solve the scenario's own output
    and reserve hold for the hour.
    """

    options_type = CesOptions

    def __init__(self, **options: Any) -> None:
        self._options = CesOptions(**options)
        self.promises = VOLTAGE_LIMITS | {"renewable_use": 1 - self._options.max_spill}
        self._hour = -1
        self._answer: SetPoints | None = None

    @cached_property
    def _planner(self) -> CesPlanner:
        from cosim.methods.ces_dispatch.planner import CesPlanner

        return CesPlanner(self.site, self._options)

    def decide(self, view: View) -> SetPoints | None:
        hour = floor(view.time_h + 1e-9)
        if hour == self._hour or not view.connected or not len(view.ces):
            return self._answer
        self._hour = hour
        others_kw = view.devices_kw() - np.bincount(view.ces.bus, view.ces.power_kw, len(view.site.bus_names))
        plan = self._planner.plan(view.series, others_kw)
        if plan is None:
            self.log.failed("the scenario's set-points")
            self._answer = None
            return None
        self.log.softened(plan.unmet)
        self._answer = SetPoints(ces_output_kw=plan.output_kw, ces_reserve_kwh=plan.reserve_kwh)
        return self._answer
