"""Local voltage control."""

from math import inf, isnan, nan

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Flags, Floats, Indices, Records
from cosim.foundation.compiling import of_fixed_types, piece
from cosim.foundation.spec import Efficiency, NonNegative, Positive, Share
from cosim.policies.base import Policy, with_options


@with_options
class VoltWatt(Policy):
    """Each device droops on the voltage at its own bus.

    Near the lower limit, vehicles with slack slow down, and batteries and community storage feed in.
    Near the upper limit, wind, PV and community storage back off, and batteries charge.
    In between, batteries recharge slowly.
    """

    batched = True

    band_pu: Positive = 0.015
    """The response grows from nothing, this far inside a voltage limit, to its full size at the limit."""
    smoothing: Efficiency = 0.3
    """The weight of each new voltage reading. Near 1, devices hunt from step to step."""
    recharge_share: Share = 0.15
    """The share of its power at which a battery recharges."""
    recharge_soc: Share = 0.75
    """Recharging stops here, which leaves room for high voltages."""
    margin_hours: NonNegative = 1.5
    """A vehicle this close to missing its target charges whatever the voltage."""

    def __post_init__(self) -> None:
        self._vm_pu: Floats | None = None
        """[worlds, buses], smoothed. NaN until a world's first reading."""

    def decide(self, view: View) -> SetPoints:
        view = view.as_batch()
        site = view.site
        vm_pu = view.vm_pu
        connected = view.connected
        if self._vm_pu is None:
            self._vm_pu = np.full((site.worlds, vm_pu.shape[1]), nan)
        sag = np.empty(vm_pu.shape)
        swell = np.empty(vm_pu.shape)
        limits_pu = float(site.v_min_pu), float(site.v_max_pu), float(self.band_pu)
        _read_voltages(vm_pu, connected, view.worlds, float(self.smoothing), *limits_pu, self._vm_pu, sag, swell)

        vehicles = view.vehicles
        vehicles_kw = np.empty((len(sag), len(vehicles)))
        _slow_charging(
            vehicles.bus,
            vehicles.plugged,
            vehicles.needed_kwh,
            vehicles.laxity_hours,
            vehicles.max_charge_kw,
            sag,
            self.margin_hours + site.step_hours,
            vehicles_kw,
        )
        batteries_kw = np.empty((len(sag), len(view.batteries)))
        output_kw = np.empty((len(sag), len(view.ces)))
        wind_kw = np.empty((len(sag), len(view.wind)))
        pv_kw = np.empty((len(sag), len(view.pv)))
        devices = view.batteries.records, view.ces.records, view.wind.records, view.pv.records
        recharging = float(self.recharge_share), float(self.recharge_soc)
        _droop(*devices, sag, swell, *recharging, batteries_kw, output_kw, wind_kw, pv_kw)
        return SetPoints(
            vehicles_kw=vehicles_kw,
            batteries_kw=batteries_kw,
            ces_output_kw=output_kw,
            wind_limit_kw=wind_kw,
            pv_limit_kw=pv_kw,
            where=connected,
        )


@piece
def _response(beyond_pu: float, band_pu: float) -> float:
    """From 0 at a band's width inside a limit, to 1 at the limit."""
    return min(max(beyond_pu / band_pu + 1, 0.0), 1.0)


@of_fixed_types
def _read_voltages(
    vm_pu: Floats,
    connected: Flags,
    worlds: Indices,
    smoothing: float,
    v_min_pu: float,
    v_max_pu: float,
    band_pu: float,
    smoothed_pu: Floats,
    sag: Floats,
    swell: Floats,
) -> None:
    """A world keeps its last reading through an outage. Until its first, it is taken to be at 1 p.u."""
    for row in range(len(vm_pu)):
        world = worlds[row]
        is_connected = connected[row, 0]
        for bus in range(vm_pu.shape[1]):
            reading_pu = vm_pu[row, bus]
            held_pu = smoothed_pu[world, bus]
            if is_connected:
                held_pu = reading_pu if isnan(held_pu) else held_pu + smoothing * (reading_pu - held_pu)
            smoothed_pu[world, bus] = held_pu
            if isnan(held_pu):
                held_pu = 1.0
            sag[row, bus] = _response(v_min_pu - held_pu, band_pu)
            swell[row, bus] = _response(held_pu - v_max_pu, band_pu)


@of_fixed_types
def _slow_charging(
    bus: Indices,
    plugged: Flags,
    needed_kwh: Floats,
    laxity_hours: Floats,
    max_charge_kw: Floats,
    sag: Floats,
    margin_hours: float,
    vehicles_kw: Floats,
) -> None:
    for row in range(len(vehicles_kw)):
        # In a loop of its own, looking up the buses leaves the other free to take several vehicles at once.
        for index in range(vehicles_kw.shape[1]):
            vehicles_kw[row, index] = sag[row, np.uint64(bus[0, index])]
        for index in range(vehicles_kw.shape[1]):
            own_sag = vehicles_kw[row, index]
            is_plugged = plugged[row, index]
            can_wait = is_plugged & (laxity_hours[row, index] > margin_hours)
            wants = (not is_plugged) | (needed_kwh[row, index] > 0)
            vehicles_kw[row, index] = max_charge_kw[row, index] * wants * (1 - own_sag * can_wait)


@of_fixed_types
def _droop(
    batteries: Records,
    stores: Records,
    turbines: Records,
    plants: Records,
    sag: Floats,
    swell: Floats,
    recharge_share: float,
    recharge_soc: float,
    batteries_kw: Floats,
    output_kw: Floats,
    wind_kw: Floats,
    pv_kw: Floats,
) -> None:
    for row in range(len(sag)):
        for index in range(batteries.shape[1]):
            battery = batteries[row, index]
            own_sag = sag[row, battery.bus]
            recharge = recharge_share * ((battery.soc < recharge_soc) & (own_sag == 0))
            charge_kw = battery.max_charge_kw * max(swell[row, battery.bus], recharge)
            batteries_kw[row, index] = charge_kw - battery.max_discharge_kw * own_sag
        for index in range(stores.shape[1]):
            store = stores[row, index]
            boost_kw = (store.max_output_kw - store.default_output_kw) * sag[row, store.bus]
            output_kw[row, index] = (store.default_output_kw + boost_kw) * (1 - swell[row, store.bus])
        for index in range(turbines.shape[1]):
            turbine = turbines[row, index]
            wind_kw[row, index] = turbine.rated_kw * (1 - swell[row, turbine.bus])
        for index in range(plants.shape[1]):
            plant = plants[row, index]
            own_swell = swell[row, plant.bus]
            pv_kw[row, index] = plant.rated_kw * (1 - own_swell) if own_swell > 0 else inf
