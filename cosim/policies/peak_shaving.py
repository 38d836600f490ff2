"""Flatten the import."""

from math import exp

import numpy as np

from cosim.agents.spec import NonNegative, Positive
from cosim.agents.view import SetPoints, View
from cosim.policies.base import Policy, with_options
from cosim.policies.sharing import batteries_drawing, in_order, in_proportion


@with_options
class PeakShaving(Policy):
    """Holds the import, losses aside, under a limit.

    Above it, vehicles with slack wait, then community storage raises its output, then batteries discharge.
    Below it, the room goes to vehicles, then to batteries.
    """

    limit_kw: float | None = None
    """If omitted, it follows the recent demand: its mean, plus `deviations` standard deviations."""
    deviations: float = 1.0
    """See `limit_kw`."""
    memory_hours: Positive = 24.0
    """The time constant over which demand counts as recent."""
    margin_hours: NonNegative = 1.5
    """Vehicles aim to finish this long before their declared departure."""

    def __post_init__(self) -> None:
        self._weight = self._mean_kw = self._mean_square = 0.0
        if self.limit_kw is not None:
            self.promises = {"peak_import_kw": max(self.limit_kw, 0)}

    def decide(self, view: View) -> SetPoints | None:
        if not view.connected:
            return None
        vehicles, ces = view.vehicles, view.ces
        has_energy = ces.energy_kwh > ces.reserve_kwh
        usual_kw = np.where(has_energy, ces.default_output_kw, np.minimum(ces.default_output_kw, -ces.power_kw))
        demand_kw = view.net_load_kw - usual_kw.sum()
        room_kw = self._limit_kw(view, demand_kw + vehicles.power_kw.sum()) - demand_kw

        wanted_kw = vehicles.max_charge_kw * (vehicles.needed_kwh > 0)
        urgent_kw = wanted_kw * (vehicles.laxity_hours <= self.margin_hours + view.site.step_hours)
        charging_kw = in_order(max(room_kw, urgent_kw.sum()), wanted_kw, vehicles.laxity_hours)
        room_kw -= charging_kw.sum()
        boost_kw = in_proportion(-room_kw, (ces.max_output_kw - ces.default_output_kw) * has_energy)
        return SetPoints(
            vehicles_kw=np.where(vehicles.plugged, charging_kw, vehicles.max_charge_kw),
            ces_output_kw=ces.default_output_kw + boost_kw,
            batteries_kw=batteries_drawing(room_kw + boost_kw.sum(), view.batteries),
        )

    def _limit_kw(self, view: View, demand_kw: float) -> float:
        if self.limit_kw is not None:
            return self.limit_kw
        self._weight = self._weight * exp(-view.site.step_hours / self.memory_hours) + 1
        self._mean_kw += (demand_kw - self._mean_kw) / self._weight
        self._mean_square += (demand_kw**2 - self._mean_square) / self._weight
        return self._mean_kw + self.deviations * max(self._mean_square - self._mean_kw**2, 0) ** 0.5
