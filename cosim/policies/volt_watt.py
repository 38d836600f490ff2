"""Local voltage control."""

import numpy as np

from cosim.agents.compiling import Floats
from cosim.agents.spec import Efficiency, NonNegative, Positive, Share
from cosim.agents.view import SetPoints, View
from cosim.policies.base import Policy, with_options


@with_options
class VoltWatt(Policy):
    """Each device droops on the voltage at its own bus.

    Near the lower limit, vehicles with slack slow down, and batteries and community storage feed in.
    Near the upper limit, wind, PV and community storage back off, and batteries charge.
    In between, batteries recharge slowly.
    """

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

    def decide(self, view: View) -> SetPoints | None:
        if not view.connected:
            return None
        previous = view.vm_pu if self._vm_pu is None else self._vm_pu
        self._vm_pu = previous + self.smoothing * (view.vm_pu - previous)
        sag = ((view.site.v_min_pu - self._vm_pu) / self.band_pu + 1).clip(0, 1)
        swell = ((self._vm_pu - view.site.v_max_pu) / self.band_pu + 1).clip(0, 1)

        vehicles, batteries, ces = view.vehicles, view.batteries, view.ces
        can_wait = vehicles.laxity_hours > self.margin_hours + view.site.step_hours
        wanting = ~vehicles.plugged | (vehicles.needed_kwh > 0)
        recharge = self.recharge_share * (batteries.soc < self.recharge_soc) * (sag[batteries.bus] == 0)
        boost_kw = (ces.max_output_kw - ces.default_output_kw) * sag[ces.bus]
        return SetPoints(
            vehicles_kw=vehicles.max_charge_kw * wanting * (1 - sag[vehicles.bus] * can_wait * vehicles.plugged),
            batteries_kw=batteries.max_charge_kw * np.maximum(swell[batteries.bus], recharge)
            - batteries.max_discharge_kw * sag[batteries.bus],
            ces_output_kw=(ces.default_output_kw + boost_kw) * (1 - swell[ces.bus]),
            wind_limit_kw=view.wind.rated_kw * (1 - swell[view.wind.bus]),
            pv_limit_kw=np.where(swell[view.pv.bus] > 0, view.pv.rated_kw * (1 - swell[view.pv.bus]), np.inf),
        )
