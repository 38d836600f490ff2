"""Who pays whom."""

from collections import defaultdict

import numpy as np

from cosim.agents.compiling import Floats, compiled
from cosim.agents.demand import PRICE, SELL_PRICE


class Accounts:
    """Every meter pays the buying price for what it draws in a step, and earns the selling price otherwise.

    The aggregator collects these bills and pays the grid's. It keeps what netting saves, less the losses.
    """

    def __init__(self) -> None:
        self.grid_bill = 0.0
        self.bills: defaultdict[str, float] = defaultdict(float)

    def settle_grid(self, import_kwh: Floats, series: Floats) -> None:
        self.grid_bill += _bill(import_kwh.reshape(-1, 1), series)

    def settle_owners(self, kind: str, metered_kwh: Floats, series: Floats) -> None:
        """`metered_kwh` is [steps, meters]."""
        self.bills[kind] += _bill(np.ascontiguousarray(metered_kwh), series)

    @property
    def aggregator_profit(self) -> float:
        return sum(self.bills.values()) - self.grid_bill


@compiled
def _bill(metered_kwh: Floats, series: Floats) -> float:
    total = 0.0
    for step in range(len(metered_kwh)):
        drawn_kwh = fed_kwh = 0.0
        for kwh in metered_kwh[step]:
            drawn_kwh += max(kwh, 0.0)
            fed_kwh += min(kwh, 0.0)
        total += drawn_kwh * series[step, PRICE] + fed_kwh * series[step, SELL_PRICE]
    return total
