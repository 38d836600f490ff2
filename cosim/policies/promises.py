"""What a policy promises: for each metric, the worst that it may be in a replication."""

from collections.abc import Mapping
from math import isfinite
from numbers import Real

from cosim.errors import InputError, suggestion
from cosim.results.metrics import METRICS

VOLTAGE_LIMITS = {"voltage_violation_hours": 0.0}
RATINGS = {"overload_hours": 0.0}
DELIVERY = {"reserve_delivered_share": 1.0}
VEHICLE_TARGETS = {"ev_unmet_policy_kwh": 0.0}


def promises_of(name: str, policy: object) -> dict[str, float]:
    """Its attribute `promises`, checked."""
    promises = getattr(policy, "promises", {})
    place = f"Policy '{name}': promises"
    if not isinstance(promises, Mapping):
        raise InputError(f'{place}: give a limit for each metric, such as {{"overload_hours": 0}}.')
    for metric, limit in promises.items():
        if metric not in METRICS:
            raise InputError(f"{place}: there is no metric '{metric}'. {suggestion(str(metric), METRICS)}")
        if not isinstance(limit, Real) or not isfinite(limit):
            raise InputError(f"{place}: the limit on {metric} must be a finite number, not {limit!r}.")
    return {metric: float(limit) for metric, limit in promises.items()}
