"""The rules that need no tuning."""

from cosim.agents.view import SetPoints, View
from cosim.policies.base import Policy, with_options
from cosim.policies.sharing import balance_kw, batteries_drawing


@with_options
class Uncontrolled(Policy):
    """Commands nothing: vehicles charge on arrival and batteries rest."""

    batched = True

    def decide(self, view: View) -> None:
        return None


@with_options
class SelfConsumption(Policy):
    """Batteries store any surplus and cover any shortfall (Teo's SAEC).

    The balance includes vehicles and community storage, which it leaves uncontrolled.
    """

    batched = True

    def decide(self, view: View) -> SetPoints:
        return SetPoints(batteries_kw=batteries_drawing(-balance_kw(view), view.batteries))
