"""Buy low, sell high."""

from math import inf

import numpy as np

from cosim.agents.compiling import Floats, Records, compiled
from cosim.agents.spec import NonNegative, Positive, Share
from cosim.agents.view import SetPoints, View
from cosim.policies.base import Policy, with_options
from cosim.policies.price_levels import is_tariff, tariff_thresholds

_DAY_HOURS = 24
_WEEK_HOURS = 168


@with_options
class PriceThreshold(Policy):
    """Charges when the price is low and discharges when it is high.

    Batteries and V2G discharge only if the spread pays for losses and wear. Vehicles wait for a low price
    until their slack runs out. Community storage holds back at low prices unless nearly full, and runs flat
    out at high ones. Wind and PV are curtailed while the buying price is negative.

    On a tariff of up to three levels, each quantile moves to the nearest change of price, so that a period of any
    length counts. Batteries then charge only if the dearest level pays for it. A flat day is judged by its week.
    """

    low_quantile: Share = 0.3
    """A price is low up to this quantile of recent prices."""
    high_quantile: Share = 0.75
    """A price is high from this quantile of recent prices."""
    window_hours: Positive = 24.0
    """How far back recent prices go. The thresholds are renewed every hour."""
    low_price: float | None = None
    """A fixed low threshold per kWh, in place of the quantile."""
    high_price: float | None = None
    """A fixed high threshold per kWh, in place of the quantile."""
    margin_hours: NonNegative = 1.5
    """Vehicles aim to finish this long before their declared departure."""

    def __post_init__(self) -> None:
        if self.low_quantile > self.high_quantile:
            raise ValueError("low_quantile must be at most high_quantile")
        if self.low_price is not None and self.high_price is not None and self.low_price > self.high_price:
            raise ValueError("low_price must be at most high_price")
        self._renew_at_h, self._low, self._high = -inf, 0.0, 0.0
        self._bought_at = 0.0
        self._sold_at = inf
        self._answer: list[Floats] = []
        """Written anew at each call. Arrays that compiled code makes are slow to hand back."""

    def decide(self, view: View) -> SetPoints:
        if view.time_h >= self._renew_at_h:
            self._renew_thresholds(view)
        price = view.price
        is_low = price <= self._low
        is_high = price >= self._high and not is_low
        # Energy that only lowers the import is worth the buying price. Beyond that it is sold.
        worth = price if not is_high or view.sell_price == price or view.net_load_kw > 0 else view.sell_price
        answer = self._answer = self._answer or [np.zeros(len(k)) for k in (view.vehicles, view.batteries, view.ces)]
        _respond(
            view.vehicles._seen,
            view.batteries._seen,
            view.ces._seen,
            is_low,
            is_high,
            worth,
            price,
            self._low,
            self._bought_at,
            self._sold_at,
            self.margin_hours + view.site.step_hours,
            *answer,
        )
        vehicles_kw, batteries_kw, ces_output_kw = answer
        limit_kw = 0.0 if price < 0 else None
        return SetPoints(
            vehicles_kw=vehicles_kw,
            batteries_kw=batteries_kw,
            ces_output_kw=ces_output_kw,
            wind_limit_kw=limit_kw,
            pv_limit_kw=limit_kw,
        )

    def _renew_thresholds(self, view: View) -> None:
        self._renew_at_h = view.time_h + 1 - 1e-9
        prices = view.past("price", self.window_hours)
        prices.sort()
        last = len(prices) - 1
        self._low = self._bought_at = prices.item(round(self.low_quantile * last))
        self._high = prices.item(round(self.high_quantile * last))
        self._sold_at = inf
        # Prices that tie across a quarter of the window are rare but on a tariff, and the full check is slow.
        tariff = _tariff(view, max(self.window_hours, _DAY_HOURS)) if _has_long_level(prices) else None
        if tariff is not None:
            thresholds = tariff_thresholds(tariff, self.low_quantile, self.high_quantile)
            self._low, self._high, self._bought_at, self._sold_at = (price.item() for price in thresholds)
        if self.low_price is not None:
            self._low = self._bought_at = self.low_price
            self._sold_at = inf
        if self.high_price is not None:
            self._high = self.high_price


def _has_long_level(sorted_prices: Floats) -> bool:
    span = max(len(sorted_prices) // 4 - 1, 0)
    return bool((sorted_prices[span:] == sorted_prices[: len(sorted_prices) - span]).any())


def _tariff(view: View, hours: float) -> Floats | None:
    """The sorted prices of the last `hours` if they are a tariff's. Early in a run, prices known ahead fill in."""
    prices = view.past("price", hours)
    missing_hours = hours - len(prices) * view.site.step_hours
    if missing_hours > 1e-9:
        if view.site.price_known_ahead:
            prices = np.append(prices[:-1], view.forecast("price", missing_hours + view.site.step_hours))
        elif len(prices) * view.site.step_hours < _DAY_HOURS - 1e-9:
            return None
    if prices.min() == prices.max():
        prices = np.append(prices, view.past("price", _WEEK_HOURS))
    prices.sort()
    return prices if is_tariff(prices) else None


_NEARLY_FULL = 0.9


@compiled
def _pays(store: Records, worth: float, low_price: float) -> bool:
    return worth * store.discharge_efficiency > low_price / store.charge_efficiency + store.wear_per_kwh


@compiled
def _respond(
    vehicles: Records,
    batteries: Records,
    stores: Records,
    is_low: bool,
    is_high: bool,
    worth: float,
    price: float,
    low_price: float,
    bought_at: float,
    sold_at: float,
    margin_hours: float,
    vehicles_kw: Floats,
    batteries_kw: Floats,
    output_kw: Floats,
) -> None:
    vehicles_kw[:] = batteries_kw[:] = output_kw[:] = 0.0
    for index, vehicle in enumerate(vehicles):
        if not vehicle.plugged or (vehicle.needed_kwh > 0 and (is_low or vehicle.laxity_hours <= margin_hours)):
            vehicles_kw[index] = vehicle.max_charge_kw
        elif is_high and vehicle.laxity_hours > 4 * margin_hours and _pays(vehicle, worth, low_price):
            vehicles_kw[index] = -vehicle.max_discharge_kw
    for index, battery in enumerate(batteries):
        if is_low and _pays(battery, sold_at, price):
            batteries_kw[index] = battery.max_charge_kw
        elif is_high and _pays(battery, worth, bought_at):
            batteries_kw[index] = -battery.max_discharge_kw
    for index, store in enumerate(stores):
        if is_high:
            output_kw[index] = store.max_output_kw
        elif not is_low or store.soc > _NEARLY_FULL:
            output_kw[index] = store.default_output_kw
