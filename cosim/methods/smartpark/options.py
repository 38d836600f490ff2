"""What the study and the policy `smartpark` share of their settings."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, Tag, model_validator

from cosim.foundation.arrays import Floats
from cosim.foundation.spec import NUMBER_OR_LIST, NonNegative, Spec

IGNORES_THE_FEEDER = (
    "treats the site as one bus, so it ignores the feeder's voltage limits, ratings and losses. "
    "The policy mpc plans for them."
)
_Prices = Annotated[
    Annotated[NonNegative, Tag("(number)")] | Annotated[list[NonNegative], Tag("(list)")], NUMBER_OR_LIST
]


class RatePrices(Spec):
    """What a vehicle's owner is paid for an hour at each rate."""

    charge: _Prices = 8.0
    """The price of the highest rate, or a list with the price of each."""
    discharge: _Prices = 20.0
    """The prices of discharging, given in the same way as `charge`."""
    exponent: float = Field(2.0, ge=1)
    """Below the highest rate, the price falls with this power of the rate."""

    def by_rate(self, direction: str, rates: int) -> Floats:
        """From rest to the highest rate."""
        given = getattr(self, direction)
        return (
            np.append(0.0, given) if isinstance(given, list) else given * np.linspace(0, 1, rates + 1) ** self.exponent
        )


class ParkOptions(Spec):
    case: Literal["neutral", "worst", "best"] = "neutral"
    """The [percentiles of the forecasts](smartpark.md#the-criteria) that are planned on."""
    rates: int = Field(11, ge=1, le=50)
    """How many equal steps lead to a vehicle's `charger_kw`, and to its `v2g_kw`."""
    prices: dict[str, RatePrices] = {}
    """[Rate prices](multi-objective-policies.md#rate-prices), by the name of a table of vehicles."""
    random_cases: int = Field(20, ge=2, le=1000)
    """How many combinations of quantiles the Sharpe ratios are taken over."""

    @model_validator(mode="after")
    def _prices_are_convex(self) -> Self:
        for name, prices in self.prices.items():
            for direction in ("charge", "discharge"):
                table = prices.by_rate(direction, self.rates)
                if len(table) != self.rates + 1 or (np.diff(table, 2) < -1e-9).any():
                    raise ValueError(f"prices.{name}.{direction} needs {self.rates} prices that rise at least linearly")
        return self
