"""What stored energy is worth: the one rule behind the metric `cost`, the optimisers and the Gymnasium reward."""

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.placement import Placement
from cosim.foundation.arrays import Floats

_NO_IMPORT_KW = 1e-6


def stored_energy_price(
    uncontrolled_kw: Floats, series: Floats, emptying_kw: float, hours: Floats | None = None
) -> float:
    """What the site gets for one more kWh released at a random time, from [steps] and [steps, series].

    While the site imports, that kWh saves the buying price. Otherwise it can only be sold. `uncontrolled_kw` is the
    import with no device commanded, so no policy can raise the price of its own energy.

    Stores may hold more than the site imports in a whole run. The part beyond that can only be sold, or spare a
    refill at the cheapest time. Without this, hoarding would earn more than any use of the store.
    """
    prices = np.where(uncontrolled_kw > _NO_IMPORT_KW, series[:, PRICE], series[:, SELL_PRICE])
    mean_price = float(np.average(prices, weights=hours))
    import_kw = float(np.average(np.maximum(uncontrolled_kw, 0), weights=hours))
    if import_kw >= emptying_kw:
        return mean_price
    sold_price = float(np.average(series[:, SELL_PRICE], weights=hours))
    spare_price = min(max(sold_price, float(prices.min())), mean_price)
    return spare_price + import_kw / emptying_kw * (mean_price - spare_price)


def emptying_kw(placement: Placement, run_hours: float) -> float:
    """The mean power that would empty the stationary stores, from full, within a run."""
    batteries = [device.spec for device in placement.batteries]
    usable_kwh = sum(spec.capacity_kwh * (spec.max_soc - spec.min_soc) for spec in batteries)
    return (usable_kwh + sum(store.spec.capacity_kwh for store in placement.ces)) / run_hours
