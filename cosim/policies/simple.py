"""The rules that need no tuning."""

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats, Records
from cosim.foundation.compiling import of_fixed_types
from cosim.policies.base import Policy, with_options
from cosim.policies.sharing import load_batteries, sum_of


@with_options
class Uncontrolled(Policy):
    """Commands nothing: vehicles charge on arrival and batteries rest."""

    batched = True

    def decide(self, view: View) -> None:
        return None


@with_options
class SelfConsumption(Policy):
    """Batteries store any surplus and cover any shortfall.

    The balance includes vehicles and community storage, which it leaves uncontrolled.
    """

    batched = True

    def decide(self, view: View) -> SetPoints:
        view = view.as_batch()
        net_load_kw = view.net_load_kw
        batteries = view.batteries
        batteries_kw = np.empty((len(net_load_kw), len(batteries)))
        _balance(net_load_kw, view.vehicles.power_kw, view.ces.power_kw, batteries.records, batteries_kw)
        return SetPoints(batteries_kw=batteries_kw)


@of_fixed_types
def _balance(
    net_load_kw: Floats, vehicles_kw: Floats, stores_kw: Floats, batteries: Records, batteries_kw: Floats
) -> None:
    for world in range(len(batteries_kw)):
        drawn_kw = net_load_kw[world, 0] + sum_of(vehicles_kw[world]) + sum_of(stores_kw[world])
        load_batteries(-drawn_kw, batteries, world, batteries_kw[world])
