"""Buy low, sell high."""

from collections.abc import Iterator
from math import inf

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Flags, Floats, Indices, Records, record_type
from cosim.foundation.compiling import of_fixed_types, piece
from cosim.foundation.spec import NonNegative, Positive, Share
from cosim.policies.base import Policy, with_options
from cosim.policies.price_levels import Thresholds, is_tariff, tariff_thresholds
from cosim.policies.sharing import in_proportion, total

_DAY_HOURS = 24
_WEEK_HOURS = 168
_NEARLY_FULL = 0.9
_NOT_GIVEN = np.empty((0, 1))
_NEEDS_NET_LOAD = 0b01
_NEGATIVE_PRICE = 0b10
_THRESHOLDS = record_type(" ".join(Thresholds._fields))


@with_options
class PriceThreshold(Policy):
    """Charges when the price is low and discharges when it is high.

    Batteries and V2G discharge only if the spread pays for losses and wear. Vehicles wait for a low price
    until their slack runs out. Community storage holds back at low prices unless nearly full, and runs flat
    out at high ones. Wind and PV are curtailed while the buying price is negative.

    On a tariff of up to three levels, each quantile moves to the nearest change of price, so that a period of any
    length counts. Batteries then charge only if the dearest level pays for it. Where selling does not pay,
    they discharge only into the site's own demand. A flat day is judged by its week.
    """

    batched = True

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
        self._renew_at_step = -inf
        self._thresholds: Records = None
        """For each world."""
        self._has_tariff = False

    def decide(self, view: View) -> SetPoints:
        view = view.as_batch()
        if view.step >= self._renew_at_step:
            self._renew(view)
        devices = view.vehicles.records, view.batteries.records, view.ces.records
        series = view.series
        worlds = len(series)
        thresholds = self._thresholds if worlds == len(self._thresholds) else self._thresholds[view.worlds]
        answer = [np.empty((worlds, width)) for width in self._widths]  # new, as the caller may keep the last
        vehicles_kw, batteries_kw, output_kw = answer
        found = _respond(*devices, thresholds, series, _NOT_GIVEN, self._margin_hours, *answer)
        if found & _NEEDS_NET_LOAD:
            net_load_kw = view.net_load_kw
            found = _respond(*devices, thresholds, series, net_load_kw, self._margin_hours, *answer)
            if self._has_tariff:
                demand_kw = net_load_kw + total(vehicles_kw * view.vehicles.plugged) - total(output_kw)
                batteries_kw = self._without_selling_at_a_loss(view, batteries_kw, demand_kw)
        limit_kw = np.where(view.price < 0, 0.0, inf) if found & _NEGATIVE_PRICE else None
        return SetPoints(
            vehicles_kw=vehicles_kw,
            batteries_kw=batteries_kw,
            ces_output_kw=output_kw,
            wind_limit_kw=limit_kw,
            pv_limit_kw=limit_kw,
        )

    def _renew(self, view: View) -> None:
        """What holds for the next hour."""
        step_hours = view.site.step_hours
        self._renew_at_step = view.step + (1 - 1e-9) / step_hours
        self._margin_hours = self.margin_hours + step_hours
        self._thresholds = self._renewed_thresholds(view)
        self._widths = len(view.vehicles), len(view.batteries), len(view.ces)

    def _without_selling_at_a_loss(self, view: View, batteries_kw: Floats, demand_kw: Floats) -> Floats:
        batteries = view.batteries
        own = self._thresholds[view.worlds, None]
        stored_price = own["bought_at"] / batteries.charge_efficiency + batteries.wear_per_kwh
        loses = view.sell_price * batteries.discharge_efficiency <= stored_price
        held = loses & (batteries_kw < 0) & np.isfinite(own["sold_at"])
        room_kw = demand_kw + total(batteries_kw * ~held)
        return np.where(held, -in_proportion(room_kw, -batteries_kw * held), batteries_kw)

    def _renewed_thresholds(self, view: View) -> Records:
        prices = view.past("price", self.window_hours)
        prices.sort()
        thresholds = np.empty(len(prices), _THRESHOLDS)
        # Prices that tie across a quarter of the window are rare but on a tariff, and the full check is slow.
        has_long_level = np.empty(len(prices), dtype=bool)
        last = prices.shape[1] - 1
        positions = round(self.low_quantile * last), round(self.high_quantile * last)
        self._has_tariff = False
        if _read_quantiles(prices, *positions, thresholds, has_long_level):
            for worlds, tariff in _tariffs(view, max(self.window_hours, _DAY_HOURS), np.flatnonzero(has_long_level)):
                self._has_tariff = self.low_price is None
                for name, values in tariff_thresholds(tariff, self.low_quantile, self.high_quantile)._asdict().items():
                    thresholds[name][worlds] = values[:, 0]
        if self.low_price is not None:
            thresholds["low"] = thresholds["bought_at"] = self.low_price
            thresholds["sold_at"] = inf
        if self.high_price is not None:
            thresholds["high"] = self.high_price
        return thresholds


def _tariffs(view: View, hours: float, worlds: Indices) -> Iterator[tuple[Indices, Floats]]:
    """Those of the worlds whose last `hours` are a tariff's, with their sorted prices.

    Early in a run, prices known ahead fill in.
    """
    prices = view.past("price", hours)
    seen_hours = prices.shape[1] * view.site.step_hours
    if hours - seen_hours > 1e-9:
        if view.site.price_known_ahead:
            prices = np.hstack([prices[:, :-1], view.forecast("price", hours - seen_hours + view.site.step_hours)])
        elif seen_hours < _DAY_HOURS - 1e-9:
            return
    prices = np.sort(prices[worlds])
    is_flat = prices[:, 0] == prices[:, -1]
    candidates = [(worlds[~is_flat], prices[~is_flat])]
    if is_flat.any():
        week = view.past("price", _WEEK_HOURS)[worlds[is_flat]]
        candidates.append((worlds[is_flat], np.sort(np.hstack([prices[is_flat], week]))))
    for own_worlds, own_prices in candidates:
        if len(own_worlds) and (found := is_tariff(own_prices)).any():
            yield own_worlds[found], own_prices[found]


@of_fixed_types
def _read_quantiles(prices: Floats, low_at: int, high_at: int, thresholds: Records, has_long_level: Flags) -> bool:
    """From each world's sorted prices. Return whether any has one price for a quarter of the time."""
    span = max(prices.shape[1] // 4 - 1, 0)
    found = False
    for world in range(len(prices)):
        own = thresholds[world]
        own.low = own.bought_at = prices[world, low_at]
        own.high = prices[world, high_at]
        own.sold_at = inf
        is_long = False
        for position in range(span, prices.shape[1]):
            is_long |= prices[world, position] == prices[world, position - span]
        has_long_level[world] = is_long
        found |= is_long
    return found


@piece
def _any_sells_for_less(thresholds: Records, series: Floats) -> bool:
    """Whether a world has a high price, and another price for selling."""
    found = False
    for world in range(len(series)):
        price = series[world, PRICE]
        found |= price >= thresholds[world].high and series[world, SELL_PRICE] != price
    return found


@piece
def _pays(store: Records, worth: float, low_price: float) -> bool:
    return worth * store.discharge_efficiency > low_price / store.charge_efficiency + store.wear_per_kwh


@of_fixed_types
def _respond(
    vehicles: Records,
    batteries: Records,
    stores: Records,
    thresholds: Records,
    series: Floats,
    net_load_kw: Floats,
    margin_hours: float,
    vehicles_kw: Floats,
    batteries_kw: Floats,
    output_kw: Floats,
) -> int:
    """Fill in the set-points, and say if any price is negative. The net load is dear, so it is asked for if needed."""
    if len(net_load_kw) == 0 and _any_sells_for_less(thresholds, series):
        return _NEEDS_NET_LOAD
    any_negative = False
    for world in range(len(series)):
        own = thresholds[world]
        price = series[world, PRICE]
        # Energy that only lowers the import is worth the buying price. Beyond that it is sold.
        exports = len(net_load_kw) > 0 and not net_load_kw[world, 0] > 0
        worth = series[world, SELL_PRICE] if exports else price
        is_low = price <= own.low
        is_high = price >= own.high and not is_low
        any_negative |= price < 0
        for index in range(vehicles.shape[1]):
            vehicle = vehicles[world, index]
            is_due = (vehicle.needed_kwh > 0) & (is_low | (vehicle.laxity_hours <= margin_hours))
            charges = (not vehicle.plugged) | is_due
            can_spare = (not charges) & (vehicle.laxity_hours > 4 * margin_hours)
            discharges = is_high and can_spare and _pays(vehicle, worth, own.low)
            vehicles_kw[world, index] = vehicle.max_charge_kw * charges - vehicle.max_discharge_kw * discharges
        for index in range(batteries.shape[1]):
            battery = batteries[world, index]
            batteries_kw[world, index] = 0.0
            if is_low and _pays(battery, own.sold_at, price):
                batteries_kw[world, index] = battery.max_charge_kw
            elif is_high and _pays(battery, worth, own.bought_at):
                batteries_kw[world, index] = -battery.max_discharge_kw
        for index in range(stores.shape[1]):
            store = stores[world, index]
            output_kw[world, index] = 0.0
            if is_high:
                output_kw[world, index] = store.max_output_kw
            elif not is_low or store.soc > _NEARLY_FULL:
                output_kw[world, index] = store.default_output_kw
    return _NEGATIVE_PRICE if any_negative else 0
