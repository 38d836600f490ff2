"""Notices of prices that no market has, which mostly means a wrong unit."""

from collections.abc import Iterator, Mapping

import numpy as np

from cosim.agents.profiles import Constant, PriceGenerator, Tariff
from cosim.inputs.money import size_of
from cosim.inputs.record import Record
from cosim.scenario.schema import Scenario

_LOWEST_EUR_PER_KWH = 0.001
_HIGHEST_EUR_PER_KWH = 2.0


def price_notices(scenario: Scenario, records: Mapping[str, Record]) -> list[str]:
    """One for each price series whose level is absurd in the scenario's currency, and one for the import fee."""
    currency = scenario.market.currency
    size = size_of(currency)
    if size is None:
        return []
    lowest = _LOWEST_EUR_PER_KWH * size
    highest = _HIGHEST_EUR_PER_KWH * size
    levels = {
        f"series.{name}": list(_levels(scenario, name, records))
        for name in ("price", "sell_price")
        if name in scenario.series
    }
    if abs(scenario.market.import_fee_per_kwh) > highest:  # a fee may be as small as it likes
        levels["market.import_fee_per_kwh"] = [scenario.market.import_fee_per_kwh]
    notices = []
    for place, prices in levels.items():
        odd = [price for price in prices if price and not lowest <= abs(price) <= highest]
        if not odd:
            continue
        if abs(odd[0]) > highest:
            cause = "far above any market's. It may be per MWh, in cents, or in another currency"
        else:
            cause = "far below any market's. It may be per kWh but taken as per MWh, or in another currency"
        cure = "Give it per kWh, and check market.currency"
        if place.removeprefix("series.") in records:
            cure = "Check price_per, price_in, scale and market.currency"
        notices.append(f"{place}: a price of {odd[0]:.4g} {currency}/kWh is {cause}. {cure}.")
    return notices


def _levels(scenario: Scenario, name: str, records: Mapping[str, Record]) -> Iterator[float]:
    """Each price that the scenario states. A file counts by its median, so that spikes and zeros do not matter."""
    series = scenario.series[name]
    stated = []
    if name in records:
        sizes = np.abs(records[name].values)
        if (sizes > 0).any():
            stated = [float(np.median(sizes[sizes > 0]))]
    elif isinstance(series, Constant):
        stated = [series.value]
    elif isinstance(series, Tariff):
        stated = [series.price_per_kwh, *(period.price_per_kwh for period in series.periods)]
    elif isinstance(series, PriceGenerator):
        stated = [series.mean_per_kwh * float(np.mean(series.daily or 1))]
    return (price * series.scale for price in stated)
