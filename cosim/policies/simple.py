"""The rules that need no tuning."""

from cosim.agents.view import SetPoints, View
from cosim.policies.base import Policy, with_options
from cosim.policies.sharing import batteries_drawing


@with_options
class Uncontrolled(Policy):
    """Commands nothing: vehicles charge on arrival and batteries rest."""

    def decide(self, view: View) -> None:
        return None


@with_options
class SelfConsumption(Policy):
    """Batteries store any surplus and cover any shortfall (Teo's SAEC).

    The balance includes vehicles and community storage, which it leaves uncontrolled.
    """

    def decide(self, view: View) -> SetPoints:
        shortfall_kw = view.net_load_kw + view.vehicles.power_kw.sum() + view.ces.power_kw.sum()
        return SetPoints(batteries_kw=batteries_drawing(-shortfall_kw, view.batteries))
