"""The table [policy.ces-plan]."""

from pydantic import Field

from cosim.foundation.spec import Positive, Share, Spec


class PlanOptions(Spec):
    """The limits of the rolling plan, and how sure it is to be of them."""

    min_reliability: Share = 0.0
    """The least index of reliability, 1 - SAIDI / 8760, under the scenario's random outages."""
    max_spill: Share = 0.05
    """The most of its wind that a store may spill."""
    risk: float = Field(0.01, ge=0.002, le=0.5)
    """The chance that the wind is lower, or the load higher, than the reliability is planned for."""
    uncertainty: float = Field(0.2, ge=0, lt=1)
    """The limits hold even if the wind's power is off by this share."""
    horizon_hours: int = Field(24, ge=2, le=72)
    """How far each plan looks."""
    margin_pu: float = Field(0.002, ge=0, le=0.05)
    """Room inside the voltage limits. Each 0.001 also keeps 1 % of a rating."""
    time_limit_s: Positive | None = None
    """For each solve. If omitted, [work is limited](planners.md#limits-on-a-solve) instead."""
