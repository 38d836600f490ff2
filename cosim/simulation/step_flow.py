"""The power flow of one step of one world, as a user of `Simulation` is given it."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.compiling import of_fixed_types
from cosim.simulation.plan import Plan
from cosim.simulation.recorder import NO_SUPPLY_H, Recorder


@dataclass(frozen=True)
class StepFlow:
    """The power flow of one step, for the mean power of the part of it in which the feeder had a supply.

    Attributes:
        vm_pu: The voltage at each of `site.bus_names`. NaN where there is no supply or no solution.
        loading_percent: Current over rating, for each of `site.feeder.branch_names`. NaN likewise.
        import_kw: Drawn from the source, as a mean over the whole step. Without a solution it lacks the losses.
        import_kvar: The same of reactive power. NaN without a solution.
        losses_kw: As a mean over the whole step. NaN without a solution.
        connected_share: The share of the step for which there was no outage.
        converged: False if the feeder had a supply and no solution.
    """

    vm_pu: Floats
    loading_percent: Floats
    import_kw: float
    import_kvar: float
    losses_kw: float
    connected_share: float
    converged: bool


class StepReader:
    """Solves each step as it ends, and books nothing. The recorder books steps later, as many at a time is faster."""

    def __init__(self, plan: Plan, worlds: Worlds, recorder: Recorder) -> None:
        self._demand = plan.demand
        self._worlds = worlds
        self._recorder = recorder
        self._metered = [group for group in worlds.groups if group.names]

    def read_meters(self) -> None:
        """At the end of a step, before they are emptied."""
        worlds = self._worlds
        row = worlds.row
        hours = worlds.step_minutes / 60 - worlds.outage_hours.item(row, 0)
        self._hours = hours if hours >= NO_SUPPLY_H else 0.0
        self._series = worlds.values
        per_hour = 1 / hours if self._hours else 0.0
        p_kw, q_kvar = self._demand.on_top_of_network(worlds.values)
        self._devices_kw = 0.0
        for group in self._metered:
            self._devices_kw += _add_mean_power(p_kw, group.bus, group.meter_kwh, row, per_hour)
            if group.meter_kvarh is not None:
                q_kvar = np.zeros_like(p_kw) if q_kvar is None else q_kvar
                _add_mean_power(q_kvar, group.bus, group.meter_kvarh, row, per_hour)
        self._p_kw = p_kw
        self._q_kvar = q_kvar
        self._asked_kva = self._recorder.inverters.asked_kva(np.array([self._hours]))

    def flow(self) -> StepFlow:
        """Of the step last read, with the taps where that step left them."""
        grid = self._recorder.network.grid
        if self._asked_kva is not None:
            grid = replace(grid, asked_kva=self._asked_kva)
        flow = grid.solve(self._p_kw, self._q_kvar, self._demand.load_scale(self._series))
        share = self._hours * 60 / self._worlds.step_minutes
        if share and flow.converged.item():
            return StepFlow(
                vm_pu=flow.vm_pu[0],
                loading_percent=flow.loading_percent[0],
                import_kw=flow.import_kw.item() * share,
                import_kvar=nan if flow._import_kvar is None else flow._import_kvar.item() * share,
                losses_kw=flow.losses_kw.item() * share,
                connected_share=share,
                converged=True,
            )
        return StepFlow(
            vm_pu=flow.vm_pu[0] * nan,
            loading_percent=flow.loading_percent[0] * nan,
            import_kw=(self._demand.own_load_kw(self._series).item() + self._devices_kw) * share,
            import_kvar=nan if share else 0.0,
            losses_kw=nan if share else 0.0,
            connected_share=share,
            converged=not share,
        )


@of_fixed_types
def _add_mean_power(by_bus: Floats, bus: Indices, meter: Floats, row: int, per_hour: float) -> float:
    """Return their total."""
    total = 0.0
    for device in range(len(bus)):
        power = meter[row, 0, device] * per_hour
        by_bus[0, bus[device]] += power
        total += power
    return total
