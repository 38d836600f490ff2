"""What a policy promises: for each metric, the worst that it may be in a replication."""

from collections.abc import Mapping
from difflib import get_close_matches
from math import isfinite
from numbers import Real

from cosim.errors import InputError, suggestion
from cosim.results.metrics import METRICS

VOLTAGE_LIMITS = {"voltage_violation_hours": 0.0}
RATINGS = {"overload_hours": 0.0}
DELIVERY = {"reserve_delivered_share": 1.0}
VEHICLE_TARGETS = {"ev_unmet_policy_kwh": 0.0}


def promises_of(name: str, policy: object) -> dict[str, float]:
    """Its attribute `promises`, checked. One that speaks of no metric is the policy's own business."""
    promises = getattr(policy, "promises", {})
    if not isinstance(promises, Mapping) or not any(map(_is_like_a_metric, promises)):
        return {}
    place = f"Policy '{name}': promises"
    for metric, limit in promises.items():
        if metric not in METRICS:
            raise InputError(f"{place}: there is no metric '{metric}'. {suggestion(str(metric), METRICS)}")
        if not isinstance(limit, Real) or not isfinite(limit):
            raise InputError(f"{place}: the limit on {metric} must be a finite number, not {limit!r}.")
    return {metric: float(limit) for metric, limit in promises.items()}


def _is_like_a_metric(key: object) -> bool:
    return bool(get_close_matches(str(key), METRICS, n=1, cutoff=0.7))
