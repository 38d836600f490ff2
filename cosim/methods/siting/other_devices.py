"""What a scenario's vehicles and other devices draw on a mean day, when nothing controls them."""

import numpy as np

from cosim.agents.view import View
from cosim.foundation.arrays import Floats
from cosim.simulation.batch import simulate
from cosim.simulation.plan import Plan


def mean_day_kw(plan: Plan) -> Floats:
    """[steps of a day, buses], over the plan's first replication. PV and turbines on a bus are not in it."""
    step_minutes = plan.scenario.step_minutes
    summed_kw = np.zeros((1440 // step_minutes, len(plan.grid.bus_names)))
    counts = np.zeros(len(summed_kw))

    def note(view: View) -> None:
        if view.connected:
            step = round(view.hour_of_day * 60 / step_minutes) % len(counts)
            summed_kw[step] += view.devices_kw(without=["pv", "wind"])
            counts[step] += 1

    simulate(plan, plan.contenders[0].with_function(note), 0)
    return summed_kw / np.maximum(counts, 1)[:, None]
