"""What a search found for one policy, in numbers of devices."""

from collections import Counter
from dataclasses import dataclass

from cosim.methods.hosting.search import Bounds, CurvePoint, Search
from cosim.methods.hosting.service import Service
from cosim.methods.hosting.trials import Breach, Case, Trials
from cosim.results.judgement import Fault


@dataclass(frozen=True)
class Answer:
    """A size is None where not even the feeder without the devices meets the standard."""

    policy: str
    low: int | None
    capacity: int | None
    high: int | None
    next_size: int | None
    """The one after the capacity. None if the capacity is the largest size."""
    breaches: Counter[Breach]
    """What broke first, in the replications that broke within the interval or just above it."""
    broken: int
    """How many those replications are."""
    fault: Fault | None
    """What the policy fails to do at the next size, if that binds before the risk does."""
    curve: list[CurvePoint]
    exceptions: int
    runs: int

    @classmethod
    def of(cls, policy: str, search: Search, bounds: Bounds, trials: Trials, service: Service) -> Answer:
        low, capacity, high = (search.sizes[rung] if rung >= 0 else None for rung in bounds)
        next_size = None
        fault = None
        if bounds.capacity < search.last:
            next_size = search.sizes[bounds.capacity + 1]
            if not search.fails_on_risk(bounds.capacity + 1):
                fault = next(iter(service.faults.get((policy, next_size), [])), None)
        first = trials.of([Case(policy, *pair) for pair in search.first_breaks(bounds.high + 1)])
        return cls(
            policy=policy,
            low=low,
            capacity=capacity,
            high=high,
            next_size=next_size,
            breaches=Counter(breach for trial in first for breach in trial.breaches),
            broken=len(first),
            fault=fault,
            curve=search.curve(),
            exceptions=search.exceptions,
            runs=search.runs,
        )

    @property
    def binding(self) -> Breach:
        """The limit that breaks first most often, and the place where it most often does."""
        if self.next_size is None:
            return Breach("the largest size")
        if self.fault:
            return Breach(self.fault.kind)
        limits: Counter[str] = Counter()
        for breach, count in self.breaches.items():
            limits[breach.limit] += count
        limit = limits.most_common(1)[0][0]
        return next(breach for breach, _ in self.breaches.most_common() if breach.limit == limit)
