"""Values from outside that take the place of a scenario's series."""

from collections.abc import Mapping
from math import isfinite
from numbers import Real

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.simulation.plan import Plan


class OutsideSeries:
    """Each value holds until it is replaced or released."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.held: dict[str, float] = {}
        self.ever_held: set[str] = set()
        # A blend describes the network's own profiles and meters, which would not follow a new value.
        self._names = [name for name in plan.columns.specs if name not in plan.columns.blends]
        self._names += ["sell_price"] if "sell_price" not in self._names else []

    def hold(self, values: Mapping[str, float | None]) -> None:
        """None releases a series. If any value is refused, nothing changes."""
        for name, value in values.items():
            if name in self._plan.columns.blends:
                raise InputError(
                    f"The series '{name}' is a mean of the network's own profiles, so it cannot be replaced. "
                    "Give the difference as p_kw."
                )
            if name not in self._names:
                raise InputError(f"There is no series '{name}'. {suggestion(name, self._names)}")
            if value is not None and not (isinstance(value, Real) and isfinite(value)):
                raise InputError(f"The series '{name}' is given {value!r:.60}. Give a finite number, or None.")
        self.held = {name: float(value) for name, value in {**self.held, **values}.items() if value is not None}
        self.ever_held |= self.held.keys()

    def in_place_of(self, own: Floats) -> Floats:
        """One step's series, from the scenario's own. Fees and customers follow, as they do in a scenario."""
        plan = self._plan
        columns = plan.columns
        values = own.copy()
        first_customer = len(columns.names) - len(columns.customers)
        for name, value in self.held.items():
            column = columns.names.index(name)
            values[column] = value
            customers = first_customer + (columns.leaders[first_customer:] == column).nonzero()[0]
            values[customers] = value * (own[customers] / own[column] if own[column] else columns.coincidence)
        if "price" in self.held:
            market = plan.scenario.market
            if "sell_price" not in plan.scenario.series and "sell_price" not in self.held:
                values[SELL_PRICE] = values[PRICE] * market.sell_share
            values[PRICE] += market.import_fee_per_kwh
        return values
