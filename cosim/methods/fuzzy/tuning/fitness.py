"""The cost and the average monthly peak of a controller, without the clock.

It steps the simulator's own battery model through a period that the simulator recorded with the batteries at rest.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.agents import storage
from cosim.agents.batteries import battery_records
from cosim.agents.chance import Chance
from cosim.agents.view import View
from cosim.foundation.arrays import Floats, Records
from cosim.foundation.compiling import compiled
from cosim.methods.fuzzy import mamdani
from cosim.policies.sharing import balance_kw
from cosim.scenario.schema import MarketSpec
from cosim.simulation.batch import simulate
from cosim.simulation.plan import Plan
from cosim.simulation.scoring import costs


@dataclass(frozen=True)
class Period:
    """The recorded steps on which controllers are judged."""

    steps: Floats
    """[steps, 4]: the balance that a policy sees, the mean import, and the buying and selling prices."""
    month: NDArray[np.int64]
    """Of each step, counted from the first."""
    step_hours: float
    batteries: Records
    other_cost: float
    """All that the batteries cannot change."""
    market: MarketSpec
    energy_price: float
    yield_per_kwh: Floats

    @classmethod
    def record(cls, plan: Plan, replication: int) -> Period:
        """The plan must keep the trace `import_kw`."""
        seen: list[tuple[float, float, float]] = []

        def watch(view: View) -> None:
            seen.append((balance_kw(view), view.price, view.sell_price))

        outcome = simulate(plan, plan.contenders[0].with_function(watch), replication)
        timeline = plan.calendar.timeline(Chance(plan.scenario.seed, replication))
        metrics = outcome.metrics
        steps = np.insert(np.array(seen), 1, outcome.traces["import_kw"], axis=1)
        specs = [battery.spec for battery in plan.placement.batteries]
        return cls(
            steps,
            np.append(0, np.cumsum(np.diff(timeline.month) != 0)),
            timeline.step_hours,
            battery_records(specs),
            metrics["cost"] - metrics["energy_cost"] - metrics.get("peak_cost", 0),
            plan.scenario.market,
            outcome.stored_energy_price,
            np.array([spec.yield_per_kwh for spec in specs]),
        )

    def monthly_peak_kw(self, import_kw: Floats) -> float:
        return float(np.maximum.reduceat(import_kw, np.flatnonzero(np.diff(self.month, prepend=-1))).mean())

    def judge(self, system: mamdani.System) -> tuple[float, float]:
        units = self.batteries.copy()
        import_kw = np.empty(len(self.steps))
        bill = _run(tuple(system), units, self.steps, self.step_hours, import_kw)
        banked_kwh = (units["energy_kwh"] - self.batteries["energy_kwh"]) @ self.yield_per_kwh
        totals = {"banked_kwh": banked_kwh, "wear_cost": units["wear_cost"].sum()}
        cost = costs(totals, bill, import_kw.max(), self.energy_price, self.market)["cost"]
        return float(cost) + self.other_cost, self.monthly_peak_kw(import_kw)


@compiled
def _run(system: tuple, units: Records, steps: Floats, hours: float, import_kw: Floats) -> float:
    work = mamdani.workspace(system)
    bill = 0.0
    for step in range(len(steps)):
        grid_kw = steps[step, 1]
        for unit in units:
            usable = (unit.energy_kwh - unit.min_kwh) / (unit.max_kwh - unit.min_kwh)
            share = mamdani.infer(system, steps[step, 0], usable, steps[step, 2], work)
            unit.request_kw = share * (unit.charge_kw if share > 0 else unit.discharge_kw)
            grid_kw += storage.exchange(unit, hours) / hours
        import_kw[step] = grid_kw
        bill += grid_kw * hours * steps[step, 2 if grid_kw > 0 else 3]
    return bill
