"""Flatten the import."""

from math import exp, isnan, nan, sqrt

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Flags, Floats, Indices, Records
from cosim.foundation.compiling import of_fixed_types, piece
from cosim.foundation.spec import NonNegative, Positive
from cosim.policies.base import Policy, with_options
from cosim.policies.sharing import cut_off, load_batteries, scale_down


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
        view = view.as_batch()
        connected = view.connected
        if self._recent is None:
            self._recent = np.zeros((view.site.worlds, 3))
        worlds = view.worlds
        recent = self._recent.take(worlds, axis=0)
        vehicles = view.vehicles
        batteries = view.batteries
        stores = view.ces
        step_hours = view.site.step_hours
        vehicles_kw = np.empty((len(connected), len(vehicles)))
        batteries_kw = np.empty((len(connected), len(batteries)))
        output_kw = np.empty((len(connected), len(stores)))
        _shave(
            (vehicles.plugged, vehicles.power_kw, vehicles.max_charge_kw, vehicles.needed_kwh, vehicles.laxity_hours),
            batteries.records,
            stores.records,
            view.net_load_kw,
            connected,
            nan if self.limit_kw is None else float(self.limit_kw),
            recent,
            exp(-step_hours / self.memory_hours),
            float(self.deviations),
            self.margin_hours + step_hours,
            np.empty(len(vehicles), dtype=np.int64),
            vehicles_kw,
            batteries_kw,
            output_kw,
        )
        self._recent[worlds] = recent
        return SetPoints(vehicles_kw=vehicles_kw, ces_output_kw=output_kw, batteries_kw=batteries_kw, where=connected)


@of_fixed_types
def _shave(
    vehicles: tuple[Flags, Floats, Floats, Floats, Floats],
    batteries: Records,
    stores: Records,
    net_load_kw: Floats,
    connected: Flags,
    fixed_limit_kw: float,
    recent: Floats,
    fading: float,
    deviations: float,
    margin_hours: float,
    queue: Indices,
    vehicles_kw: Floats,
    batteries_kw: Floats,
    output_kw: Floats,
) -> None:
    """Fill in the set-points of each world that has a supply. Without a fixed limit, that is NaN."""
    plugged, power_kw, max_charge_kw, needed_kwh, laxity_hours = vehicles
    for world in range(len(connected)):
        if not connected[world, 0]:
            continue
        demand_kw = net_load_kw[world, 0]
        for index in range(stores.shape[1]):
            store = stores[world, index]
            has_energy = store.energy_kwh > store.reserve_kwh
            demand_kw -= store.default_output_kw if has_energy else min(store.default_output_kw, -store.power_kw)
            output_kw[world, index] = (store.max_output_kw - store.default_output_kw) * has_energy

        drawn_kw = 0.0
        urgent_kw = 0.0
        for index in range(plugged.shape[1]):
            wanted_kw = max_charge_kw[world, index] * (needed_kwh[world, index] > 0)
            vehicles_kw[world, index] = wanted_kw
            drawn_kw += power_kw[world, index]
            urgent_kw += wanted_kw * (laxity_hours[world, index] <= margin_hours)

        limit_kw = fixed_limit_kw
        if isnan(limit_kw):
            limit_kw = _followed_limit_kw(recent[world], demand_kw + drawn_kw, fading, deviations)
        room_kw = limit_kw - demand_kw
        room_kw -= cut_off(max(room_kw, urgent_kw), vehicles_kw[world], laxity_hours[world], queue)
        room_kw += scale_down(-room_kw, output_kw[world])
        load_batteries(room_kw, batteries, world, batteries_kw[world])

        for index in range(stores.shape[1]):
            output_kw[world, index] += stores[world, index].default_output_kw
        for index in range(plugged.shape[1]):
            if not plugged[world, index]:
                vehicles_kw[world, index] = max_charge_kw[world, index]


@piece
def _followed_limit_kw(recent: Floats, demand_kw: float, fading: float, deviations: float) -> float:
    """Add a reading to one world's weight, mean and mean square."""
    weight = recent[0] * fading + 1
    mean_kw = recent[1] + (demand_kw - recent[1]) / weight
    mean_square = recent[2] + (demand_kw * demand_kw - recent[2]) / weight
    recent[0] = weight
    recent[1] = mean_kw
    recent[2] = mean_square
    return mean_kw + deviations * sqrt(max(mean_square - mean_kw * mean_kw, 0.0))
