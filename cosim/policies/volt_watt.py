"""Local voltage control."""

import numpy as np

from cosim.agents.observations import Devices
from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats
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

    def decide(self, view: View) -> SetPoints:
        view = view.as_batch()
        vm_pu = self._smoothed_pu(view)
        sag = np.minimum(np.maximum((view.site.v_min_pu - vm_pu) / self.band_pu + 1, 0), 1)
        swell = np.minimum(np.maximum((vm_pu - view.site.v_max_pu) / self.band_pu + 1, 0), 1)
        answer = {"where": view.connected}

        vehicles = view.vehicles
        if len(vehicles):
            can_wait = (vehicles.laxity_hours > self.margin_hours + view.site.step_hours) & vehicles.plugged
            wanting = ~vehicles.plugged | (vehicles.needed_kwh > 0)
            answer["vehicles_kw"] = vehicles.max_charge_kw * wanting * (1 - _at(sag, vehicles) * can_wait)
        batteries = view.batteries
        if len(batteries):
            own_sag = _at(sag, batteries)
            recharge = self.recharge_share * ((batteries.soc < self.recharge_soc) & (own_sag == 0))
            charge_kw = batteries.max_charge_kw * np.maximum(_at(swell, batteries), recharge)
            answer["batteries_kw"] = charge_kw - batteries.max_discharge_kw * own_sag
        ces = view.ces
        if len(ces):
            boost_kw = (ces.max_output_kw - ces.default_output_kw) * _at(sag, ces)
            answer["ces_output_kw"] = (ces.default_output_kw + boost_kw) * (1 - _at(swell, ces))
        wind = view.wind
        if len(wind):
            answer["wind_limit_kw"] = wind.rated_kw * (1 - _at(swell, wind))
        pv = view.pv
        if len(pv):
            own_swell = _at(swell, pv)
            answer["pv_limit_kw"] = np.where(own_swell > 0, pv.rated_kw * (1 - own_swell), np.inf)
        return SetPoints(**answer)

    def _smoothed_pu(self, view: View) -> Floats:
        """A world keeps its last reading through an outage. Until its first, it is taken to be at 1 p.u."""
        if self._vm_pu is None:
            self._vm_pu = np.ones((view.site.worlds, view.vm_pu.shape[1]))
            self._has_reading = np.zeros((view.site.worlds, 1), dtype=bool)
        worlds = view.worlds
        connected = view.connected
        last_pu = self._vm_pu[worlds]
        previous = np.where(self._has_reading[worlds], last_pu, view.vm_pu)
        vm_pu = np.where(connected, previous + self.smoothing * (view.vm_pu - previous), last_pu)
        self._vm_pu[worlds] = vm_pu
        self._has_reading[worlds] |= connected
        return vm_pu


def _at(by_bus: Floats, devices: Devices) -> Floats:
    """A device is on the same bus in every world."""
    return by_bus.take(devices.bus[0], axis=1)
