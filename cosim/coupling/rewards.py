"""What each step of a batch adds to its cost."""

from typing import NamedTuple

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.simulation.batch import Batch
from cosim.simulation.scoring import COST_TOTALS

_TOTALS = COST_TOTALS | {"ev_unmet_kwh"}


class Penalties(NamedTuple):
    violation_per_hour: float
    unmet_per_kwh: float


class Rewards:
    """For each world they sum to minus the metric `cost`, less the penalties. The batch must book each step."""

    def __init__(self, batch: Batch, penalties: Penalties) -> None:
        self._batch = batch
        self._penalties = penalties
        self._energy_price = batch.recorder.valuation.foreseen_prices()
        self._paid_out = np.zeros(batch.worlds.count)

    def take(self, has_ended: bool) -> Floats:
        """The rewards since they were last taken."""
        batch = self._batch
        if has_ended:  # users' agents can move this price, and their power is known only now
            self._energy_price = batch.recorder.valuation.prices()
        totals = batch.totals(_TOTALS)
        cost = batch.cost(totals, self._energy_price)
        cost += self._penalties.violation_per_hour * batch.recorder.tally["violation_hours"]
        cost += self._penalties.unmet_per_kwh * totals.get("ev_unmet_kwh", 0.0)
        rewards = self._paid_out - cost
        self._paid_out = cost
        return rewards
