"""What the rolling plan expects of the feeder and of an outage, hour by hour."""

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.view import View
from cosim.foundation.arrays import Floats
from cosim.methods.ces_dispatch.planner import HOURS_PER_YEAR
from cosim.methods.ces_dispatch.rolling.options import PlanOptions
from cosim.optimisation.feeder_model import TrialFlow
from cosim.optimisation.site import Site

_PERCENT_PER_PU = 1000
"""One percent of a rating weighs as much as 0.001 p.u."""


def by_hour(view: View, by_step: Floats, hours: int) -> Floats:
    """[hours, steps, ...]."""
    return by_step[: hours * view.site.steps_in(1)].reshape(hours, -1, *by_step.shape[1:])


def beyond_limits_pu(site: Site, flow: TrialFlow, margin_pu: float) -> Floats:
    """[..., limits]: each bus's low voltage, each one's high voltage, and each rating. Negative where it holds."""
    parts = [site.v_min_pu - flow.vm_pu, flow.vm_pu - site.v_max_pu, (flow.loading_percent - 100) / _PERCENT_PER_PU]
    return np.nan_to_num(np.concatenate(parts, axis=-1) + margin_pu, nan=-1.0)


class FeederAhead:
    """Loads and PV follow their forecasts. All other devices keep their present power."""

    def __init__(self, view: View, hours: int) -> None:
        site = view.site
        self.series = by_hour(view, view.forecast_series(hours), hours).mean(axis=1)
        self.price = self.series[:, PRICE]
        self.sell_price = np.minimum(self.series[:, SELL_PRICE], self.price)  # or buying to sell would pay for ever
        self._feeder = view.feeder
        self._others_kw = view.devices_kw(without=["ces", "pv"]) - view.by_bus(view.pv.bus, site.pv_kw(self.series))
        self._at_buses = np.eye(len(site.bus_names))[view.ces.bus]

    def flow(self, output_kw: Floats) -> TrialFlow:
        """For outputs of [..., hours, stores]."""
        return self._feeder.flow(self.series, self._others_kw - output_kw @ self._at_buses)

    def worth(self, import_kw: Floats) -> Floats:
        """What a kWh less of that import brings in."""
        return np.where(import_kw > 0, self.price, self.sell_price)


class Backup:
    """The index of reliability as a sum over the stores. Arrays are [stores, hours]."""

    def __init__(self, view: View, options: PlanOptions) -> None:
        site = view.site
        outages = site.settings.outages
        hours = options.horizon_hours
        self.needed_hours = outages.per_year * outages.mean_hours - (1 - options.min_reliability) * HOURS_PER_YEAR
        """The SAIDI that the stores must save."""
        self.hours_per_kwh = np.zeros((len(view.ces), hours))
        self.useful_kwh = np.zeros((len(view.ces), hours))
        """More than this cannot be delivered within an outage of the mean length."""
        if self.needed_hours <= 0:
            return
        # The level at the end of an hour must serve the highest load of that hour and of the next.
        high = view.forecast_series(hours + 1, quantiles=[1 - options.risk])[0]
        load_kw = np.maximum(site.load_kw(high), 0)
        customers = site.customer_share
        for number, store in enumerate(site.devices.ces):
            buses = list(store.buses)
            highest_kw = by_hour(view, load_kw[:, buses].sum(axis=1), hours + 1).max(axis=1)
            community_kw = np.maximum(highest_kw[:-1], highest_kw[1:])
            weight = outages.per_year * customers[buses].sum()
            drain_kw = np.maximum(community_kw, 1e-3) / store.spec.efficiency
            self.hours_per_kwh[number] = weight / drain_kw
            self.useful_kwh[number] = outages.mean_hours * np.minimum(
                drain_kw, view.ces.max_output_kw[number] / store.spec.efficiency
            )

    def saved_hours(self, energy_kwh: Floats) -> Floats:
        """In each hour."""
        return (self.hours_per_kwh * np.clip(energy_kwh, 0, self.useful_kwh)).sum(axis=0)
