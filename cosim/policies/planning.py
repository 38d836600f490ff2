"""What the optimising policies share: the site, and a log of what went wrong in it.

They import their optimisers only when they first plan, so that other runs never load Pyomo.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
from pydantic import Field

from cosim.agents.view import SetPoints, View
from cosim.foundation.spec import NonNegative, Positive, Spec
from cosim.optimisation.chargers import Chargers
from cosim.optimisation.site import Site
from cosim.optimisation.stops import SENTENCES, counted_stops, report_stops
from cosim.policies.base import Policy
from cosim.policies.promises import VEHICLE_TARGETS

COUNTS = ("failed_solves", "timed_out_solves", "softened_limits")
"""The metrics that a log counts."""
_Decide = Callable[[View], SetPoints | None]


class Log:
    """What went wrong while one replication was planned."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """By metric."""
        self.notices: dict[str, str] = {}
        """The first sentence given on each subject."""

    def record(self, metric: str, subject: str, sentence: str) -> None:
        self.counts[metric] += 1
        self.notices.setdefault(subject, sentence)

    def watching(self, decide: _Decide) -> _Decide:
        """`decide`, with a note of each of its solves that a limit cuts short."""

        def watched(view: View) -> SetPoints | None:
            with counted_stops() as stops:
                answer = decide(view)
            if stops:
                self.counts["timed_out_solves"] += stops["clock"]
                self.notices.update({stop: SENTENCES[stop] for stop in stops})
                report_stops(stops)
            return answer

        return watched

    def forget_warmup(self) -> None:
        """Solves that were cut short stay, as their plans shape the measured days too."""
        self.counts = Counter(timed_out_solves=self.counts["timed_out_solves"])
        self.notices = {subject: sentence for subject, sentence in self.notices.items() if subject in SENTENCES}

    def failed(self, rule: str) -> None:
        self.record("failed_solves", "failed", f"A solve failed or reached its limit, and {rule} stood in.")

    def softened(self, limits: dict[str, str]) -> None:
        for limit, sentence in limits.items():
            self.record("softened_limits", limit, sentence)

    def missed_target(self, vehicle: str) -> None:
        self.softened({"target": f"Vehicle '{vehicle}' cannot reach its target, so it charges flat out."})


class SolverOptions(Spec):
    time_limit_s: Positive | None = None
    """For each solve. If omitted, [work is limited](planners.md#limits-on-a-solve) instead."""
    gap: float = Field(1e-4, ge=0, le=1)
    """The relative gap at which a solve with binaries stops."""


class ForecastOptions(SolverOptions):
    margin_hours: NonNegative | None = None
    """Vehicles are ready this long before their declared departure. If omitted, five times its standard error."""


class PlanningPolicy(Policy):
    """The base of the policies that solve a program."""

    site: Site
    log: Log
    promises = VEHICLE_TARGETS

    def before_run(self, site: Site) -> None:
        self.site = site
        self.log = Log()
        self._chargers = Chargers([car.spec for car in site.devices.vehicles], self.clairvoyant)
        self._late = np.zeros(len(site.devices.vehicles), dtype=bool)

    def decide_for_chargers(self, view: View) -> SetPoints | None:
        """`decide`, fitted to the tapers and least powers that no plan knows of."""
        return self._chargers.fitted(self.decide(view), view)

    def note_late_vehicles(self, view: View) -> None:
        """Count each visit once whose target is out of reach."""
        cars = view.vehicles
        if len(cars):
            late = (cars.laxity_hours < -1e-6) & (cars.needed_kwh > 1e-6)
            for number in np.flatnonzero(late & ~self._late):
                self.log.missed_target(cars.names[number])
            self._late = late
