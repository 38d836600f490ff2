"""Share a site's charging limit."""

from cosim.agents.view import SetPoints, View
from cosim.foundation.spec import NonNegative
from cosim.policies.base import Policy, with_options
from cosim.policies.sharing import in_order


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
        wanted_kw = vehicles.max_charge_kw * (vehicles.needed_kwh > 0)
        return SetPoints(vehicles_kw=in_order(self.limit_kw * view.connected, wanted_kw, vehicles.laxity_hours))
