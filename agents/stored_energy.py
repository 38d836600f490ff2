"""What stored energy is worth: the one rule behind the metric `cost`, the optimisers and the Gymnasium reward."""

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.foundation.arrays import Floats

_NO_IMPORT_KW = 1e-6


def stored_energy_price(uncontrolled_kw: Floats, series: Floats, hours: Floats | None = None) -> float:
    """What the site gets for one more kWh released at a random time, from [steps] and [steps, series].

    While the site imports, that kWh saves the buying price. Otherwise it can only be sold. `uncontrolled_kw` is the
    import with no device commanded, so no policy can raise the price of its own energy.
    """
    prices = np.where(uncontrolled_kw > _NO_IMPORT_KW, series[:, PRICE], series[:, SELL_PRICE])
    return float(np.average(prices, weights=hours))
