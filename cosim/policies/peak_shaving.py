"""Flatten the import."""

from math import exp, sqrt

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Flags, Floats
from cosim.foundation.compiling import lean
from cosim.foundation.spec import NonNegative, Positive
from cosim.policies.base import Policy, with_options
from cosim.policies.sharing import batteries_drawing, in_order, in_proportion, total


@with_options
class PeakShaving(Policy):
    """Holds the import, losses aside, under a limit.

    Above it, vehicles with slack wait, then community storage raises its output, then batteries discharge.
    Below it, the room goes to vehicles, then to batteries.
    """

    batched = True

    limit_kw: float | None = None
    """If omitted, it follows the recent demand: its mean, plus `deviations` standard deviations."""
    deviations: float = 1.0
    """See `limit_kw`."""
    memory_hours: Positive = 24.0
    """The time constant over which demand counts as recent."""
    margin_hours: NonNegative = 1.5
    """Vehicles aim to finish this long before their declared departure."""

    def __post_init__(self) -> None:
        self._recent: Floats | None = None
        """[worlds, 3]: the weight of all readings so far, their mean and their mean square."""
        if self.limit_kw is not None:
            self.promises = {"peak_import_kw": max(self.limit_kw, 0)}

    def decide(self, view: View) -> SetPoints:
        vehicles = view.vehicles
        ces = view.ces
        has_energy = ces.energy_kwh > ces.reserve_kwh
        usual_kw = np.where(has_energy, ces.default_output_kw, np.minimum(ces.default_output_kw, -ces.power_kw))
        demand_kw = view.net_load_kw - total(usual_kw)
        room_kw = self._limit_kw(view, demand_kw + total(vehicles.power_kw)) - demand_kw

        wanted_kw = vehicles.max_charge_kw * (vehicles.needed_kwh > 0)
        urgent_kw = wanted_kw * (vehicles.laxity_hours <= self.margin_hours + view.site.step_hours)
        charging_kw = in_order(np.maximum(room_kw, total(urgent_kw)), wanted_kw, vehicles.laxity_hours)
        room_kw -= total(charging_kw)
        boost_kw = in_proportion(-room_kw, (ces.max_output_kw - ces.default_output_kw) * has_energy)
        return SetPoints(
            vehicles_kw=np.where(vehicles.plugged, charging_kw, vehicles.max_charge_kw),
            ces_output_kw=ces.default_output_kw + boost_kw,
            batteries_kw=batteries_drawing(room_kw + total(boost_kw), view.batteries),
            where=view.connected,
        )

    def _limit_kw(self, view: View, demand_kw: Floats) -> Floats | float:
        if self.limit_kw is not None:
            return self.limit_kw
        if self._recent is None:
            self._recent = np.zeros((len(demand_kw), 3))
        limit_kw = np.empty_like(demand_kw)
        fading = exp(-view.site.step_hours / self.memory_hours)
        _follow(self._recent, demand_kw, view.connected, fading, self.deviations, limit_kw)
        return limit_kw


@lean
def _follow(
    recent: Floats, demand_kw: Floats, connected: Flags, fading: float, deviations: float, limit_kw: Floats
) -> None:
    """Add a reading in each world that has a supply, and give every world's limit."""
    for world in range(len(recent)):
        weight = recent[world, 0]
        mean_kw = recent[world, 1]
        mean_square = recent[world, 2]
        if connected[world, 0]:
            weight = weight * fading + 1
            mean_kw += (demand_kw[world, 0] - mean_kw) / weight
            mean_square += (demand_kw[world, 0] ** 2 - mean_square) / weight
            recent[world, 0] = weight
            recent[world, 1] = mean_kw
            recent[world, 2] = mean_square
        limit_kw[world, 0] = mean_kw + deviations * sqrt(max(mean_square - mean_kw**2, 0.0))
