"""The scenario's table [requirements]."""

from typing import Self

from pydantic import model_validator

from cosim.agents.kinds import SERVICES
from cosim.foundation.spec import NonNegative, Share, Spec


class Requirements(Spec):
    """What a policy must do to be [recommended](verdict.md), and what makes one better than another."""

    minimise: str = "cost"
    """The metric whose mean decides among the policies that qualify."""
    charging_share: Share = 0.99
    """The share of the reachable charging that a policy must deliver."""
    reserve_share: Share = 0.9
    """The share of the reserve called that a policy must deliver, if it sells reserve."""
    no_worse_on: list[str] = ["voltage_violation_hours", "overload_hours", *SERVICES]
    """Metrics on which a policy must not be clearly worse than `uncontrolled`."""
    at_most: dict[str, float] = {}
    """Your own limits on the means of metrics, as `{ peak_import_kw = 2500 }`. One replaces a default on its metric."""
    at_least: dict[str, float] = {}
    """Your own lower limits on the means of metrics, given in the same way as `at_most`."""
    unmet_price_per_kwh: NonNegative = 0.0
    """Added to the cost in the verdict, for charging that a policy failed to deliver."""
    unserved_price_per_kwh: NonNegative = 0.0
    """Added to the cost in the verdict, for load that was not served."""

    @property
    def metrics(self) -> dict[str, str]:
        """Each metric that it names, by its place in the table."""
        places = {"minimise": self.minimise}
        places |= {f"no_worse_on[{number}]": name for number, name in enumerate(self.no_worse_on)}
        places |= {f"at_most.{name}": name for name in self.at_most}
        return places | {f"at_least.{name}": name for name in self.at_least}

    @model_validator(mode="after")
    def _prices_count(self) -> Self:
        if self.minimise != "cost" and (self.unmet_price_per_kwh or self.unserved_price_per_kwh):
            raise ValueError(f"prices add to the cost, and minimise is '{self.minimise}'. Remove one of the two")
        return self
