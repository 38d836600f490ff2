"""Share a site's charging limit."""

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.compiling import of_fixed_types
from cosim.foundation.spec import NonNegative
from cosim.policies.base import Policy, with_options
from cosim.policies.sharing import cut_off


@with_options
class LeastLaxity(Policy):
    """Charges the vehicles with the least slack first, under a limit on all chargers together.

    It decides again whenever a vehicle arrives, leaves or finishes, so the limit holds at every instant.
    """

    batched = True
    wake_on = ("arrival", "departure", "full", "restoration")

    limit_kw: NonNegative | None = None
    """If omitted, a third of the chargers' total rating, and at least the largest charger's."""

    def decide(self, view: View) -> SetPoints | None:
        view = view.as_batch()
        vehicles = view.vehicles
        if not len(vehicles):
            return None
        if self.limit_kw is None:
            ratings_kw = vehicles.charger_kw[0]
            self.limit_kw = max(ratings_kw.sum() / 3, ratings_kw.max())
        laxity_hours = vehicles.laxity_hours
        vehicles_kw = np.empty(laxity_hours.shape)
        queue = np.empty(len(vehicles), dtype=np.int64)
        _share(float(self.limit_kw), vehicles.max_charge_kw, vehicles.needed_kwh, laxity_hours, queue, vehicles_kw)
        return SetPoints(vehicles_kw=vehicles_kw)


@of_fixed_types
def _share(
    limit_kw: float, max_charge_kw: Floats, needed_kwh: Floats, laxity_hours: Floats, queue: Indices, granted_kw: Floats
) -> None:
    for world in range(len(granted_kw)):
        for index in range(granted_kw.shape[1]):
            granted_kw[world, index] = max_charge_kw[world, index] * (needed_kwh[world, index] > 0)
        cut_off(limit_kw, granted_kw[world], laxity_hours[world], queue)
