"""The mean and the variability of a wind farm's power."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.agents.mmrp import MMRP
from cosim.agents.weather import independent


@dataclass(frozen=True)
class WindMoments:
    """Of the summed power of some turbines. Those with seasons count by their chain for the whole year."""

    mean_kw: float
    variance_kw2: float
    variance_rate: float
    """How fast the variance of the energy grows in the long run, in kWh² per hour."""

    @classmethod
    def of(cls, turbines: Sequence[MMRP]) -> WindMoments:
        variance = variance_rate = 0.0
        for turbine in independent(turbines):
            shares = turbine.stationary
            centred_kw = turbine.rates_kw - turbine.mean_kw
            # Adding the rank-one term makes the generator invertible, and changes nothing for centred rates.
            anchored = shares[None, :] / turbine.holding_hours.mean() - turbine.generator
            variance += float(shares @ centred_kw**2)
            variance_rate += float(2 * (shares * centred_kw) @ np.linalg.solve(anchored, centred_kw))
        return cls(sum(turbine.mean_kw for turbine in turbines), variance, max(variance_rate, 0.0))

    def scaled(self, factor: float) -> WindMoments:
        return WindMoments(self.mean_kw * factor, self.variance_kw2 * factor**2, self.variance_rate * factor**2)
