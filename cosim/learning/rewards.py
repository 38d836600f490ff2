"""What each step of a replication adds to its cost."""

from cosim.agents.accounts import Accounts
from cosim.engine.plan import Plan
from cosim.engine.scoring import device_cost
from cosim.engine.simulation import Replication


class Rewards:
    """They sum to minus the metric `cost`, less the penalties."""

    def __init__(self, plan: Plan, run: Replication, violation_per_hour: float, unmet_per_kwh: float) -> None:
        self._scenario, self._run, self._penalties = plan.scenario, run, (violation_per_hour, unmet_per_kwh)
        self._accounts, self._peak_kw, self._violation_hours = Accounts(), 0.0, 0.0
        self._totals: dict[str, float] = {}
        self._energy_price = run.recorder.valuation.price()
        self._paid_out = 0.0

    def after_step(self) -> None:
        """The step is solved here a second time, so that the metrics are summed exactly as in any run."""
        run, network, world = self._run, self._scenario.network, self._run.world
        step = run.recorder.solve_steps(slice(world.step, world.step + 1), world.row)
        self._accounts.settle_grid(step.import_kwh, world.series[world.step : world.step + 1])
        vm_pu = step.flow.vm_pu[0]
        outside = (vm_pu < network.v_min_pu).any() or (vm_pu > network.v_max_pu).any()
        self._violation_hours += step.hours[0] * (outside or not step.solved[0])
        self._peak_kw = max(self._peak_kw, step.import_kw[0])
        self._totals = run.totals()

    def finish(self) -> None:
        """Users' agents can move the price of stored energy, and their power is known only once the run has ended."""
        self._energy_price = self._run.recorder.valuation.price()

    def take(self) -> float:
        """The reward since it was last taken."""
        cost = (
            self._accounts.grid_bill
            + device_cost(self._totals, self._energy_price)
            + self._scenario.market.peak_charge_per_kw * self._peak_kw
            + self._penalties[0] * self._violation_hours
            + self._penalties[1] * self._totals.get("ev_unmet_kwh", 0)
        )
        reward = self._paid_out - cost
        self._paid_out = cost
        return float(reward)
