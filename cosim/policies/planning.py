"""What the optimising policies share: a briefing before the run, and a log of what went wrong in it.

They import their optimisers only when they first plan, so that other runs never load Pyomo.
"""

from collections import Counter

import numpy as np
from pydantic import Field

from cosim.agents.spec import NonNegative, Positive, Spec
from cosim.agents.view import View
from cosim.optimisation.briefing import Briefing
from cosim.policies.base import SitePolicy


class Log:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """By metric."""
        self.notices: dict[str, str] = {}
        """The first sentence given on each subject."""

    def record(self, metric: str, subject: str, sentence: str) -> None:
        self.counts[metric] += 1
        self.notices.setdefault(subject, sentence)

    def failed(self, rule: str) -> None:
        self.record("failed_solves", "failed", f"A solve failed or ran out of time, and {rule} stood in.")

    def softened(self, limits: dict[str, str]) -> None:
        for limit, sentence in limits.items():
            self.record("softened_limits", limit, sentence)

    def missed_target(self, vehicle: str) -> None:
        self.softened({"target": f"Vehicle '{vehicle}' cannot reach its target, so it charges flat out."})


class SolverOptions(Spec):
    time_limit_s: Positive = 10.0
    """For each solve."""
    gap: float = Field(1e-4, ge=0, le=1)
    """The relative gap at which a solve with binaries stops."""


class ForecastOptions(SolverOptions):
    margin_hours: NonNegative | None = None
    """Vehicles are ready this long before their declared departure. If omitted, five times its standard error."""


class PlanningPolicy(SitePolicy):
    log: Log

    def brief(self, site: Briefing) -> None:
        self.site, self.log = site, Log()
        self._late = np.zeros(len(site.placement.vehicles), dtype=bool)

    def note_late_vehicles(self, view: View) -> None:
        """Count each visit once whose target is out of reach."""
        if len(cars := view.vehicles):
            late = (cars.laxity_hours < -1e-6) & (cars.needed_kwh > 1e-6)
            for number in np.flatnonzero(late & ~self._late):
                self.log.missed_target(cars.names[number])
            self._late = late
