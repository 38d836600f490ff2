"""What the optimising policies share: a briefing before the run, and a log of what went wrong in it."""

from collections import Counter

from cosim.optimisation.briefing import Briefing
from cosim.policies.base import Policy


class Log:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """By metric."""
        self.notices: dict[str, str] = {}
        """The first sentence given on each subject."""

    def record(self, metric: str, subject: str, sentence: str) -> None:
        self.counts[metric] += 1
        self.notices.setdefault(subject, sentence)


class PlanningPolicy(Policy):
    site: Briefing
    log: Log

    def brief(self, site: Briefing) -> None:
        """Called once before the run. Raise InputError here for a site that the policy cannot serve."""
        self.site, self.log = site, Log()
