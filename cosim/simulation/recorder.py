"""Solve the feeder for each metered block of steps, in all worlds at once, and book what it shows."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.networks.flow import Flow
from cosim.networks.grid import Grid
from cosim.simulation import tally
from cosim.simulation.inverter_books import InverterBooks
from cosim.simulation.live_network import LiveNetwork
from cosim.simulation.plan import Plan
from cosim.simulation.referee import Snapshot
from cosim.simulation.traces import Traces
from cosim.simulation.valuation import Valuation
from cosim.simulation.watch import Extremes, Watch

NO_SUPPLY_H = 1e-9


class _Demand(NamedTuple):
    """The arguments of `Grid.solve`."""

    p_kw: Floats
    q_kvar: Floats | None
    load_scale: Floats


class _Block(NamedTuple):
    """Each array's rows are snapshots: they run over the steps, and within each over the worlds."""

    series: Floats
    hours: Floats
    """For which the grid was there."""
    drawn_kwh: dict[str, Floats]
    """By kind of device."""
    flow: Flow
    solved: Flags
    import_kw: Floats
    losses_kw: Floats


class Recorder:
    """Keeps the running figures and the traces of one batch."""

    def __init__(self, plan: Plan, worlds: Worlds, own_load_kw: Floats, series_may_change: bool = False) -> None:
        """`own_load_kw` is [steps, worlds]."""
        self._plan = plan
        self._worlds = worlds
        self._own_load_kw = own_load_kw
        self.network = LiveNetwork(plan.grid, plan.placement, worlds.count)
        self.inverters = InverterBooks(plan.placement.responding, worlds)
        timed = worlds.each if plan.grid.controls else ()
        self._hour_of_day = np.reshape([world.timeline.hour_of_day for world in timed], (-1, worlds.steps)).T.copy()
        self.tally = tally.new_tally(worlds.count)
        self.watch = Watch(plan, worlds.count)
        self.valuation = Valuation(plan, worlds, series_may_change)
        self.traces = Traces(plan.scenario, worlds, plan.grid.controls.names if plan.grid.controls else ())
        self.close_step = self.traces.sample_states
        self.bills = {group.kind: np.zeros(worlds.count) for group in worlds.groups if group.names}
        self.max_unbalance_percent = np.full(worlds.count, -inf)
        self.booked_steps = 0
        self._extreme_steps = _ExtremeSteps(worlds.count)

    def close_block(self, steps: slice) -> None:
        worlds = self._worlds
        count = steps.stop - steps.start
        self.valuation.add_metered(steps)
        series = worlds.series[steps].reshape(count * worlds.count, -1)
        hours = worlds.step_minutes / 60 - worlds.outage_hours[:count].ravel()
        hours[hours < NO_SUPPLY_H] = 0
        worlds.outage_hours.fill(0)

        asked_kva = self.inverters.asked_kva(hours)
        demand, drawn_kwh = self._read_meters(series, hours)
        start_h = steps.start * worlds.step_minutes / 60
        flow = self.network.solve(demand, asked_kva, hours > 0, start_h, self._hour_of_day[steps.start])
        if self._plan.grid.curves is not None and flow._response_kva is not None:
            response_kva = np.where(flow.converged[:, None], flow._response_kva, 0)
            demand = _Demand(*self._plan.grid.curves.added(demand.p_kw, demand.q_kvar, response_kva), demand.load_scale)
            self.inverters.book(response_kva, hours, series, drawn_kwh, self.bills)
        solved = flow.converged & (hours > 0)
        devices_kwh = sum(drawn_kwh.values(), np.zeros(len(hours)))
        import_kw = flow.import_kw
        losses_kw = flow.losses_kw
        if not solved.all():
            # A step without a solution keeps its demand, without losses. Dropping it would reward a collapse.
            lossless_kw = self._own_load_kw[steps].ravel() + devices_kwh / np.maximum(hours, NO_SUPPLY_H)
            import_kw = np.where(solved, import_kw, lossless_kw)
            losses_kw = np.where(solved, losses_kw, 0.0)
        tally.add_energy(self.tally, hours, import_kw, losses_kw, devices_kwh, series)

        block = _Block(series, hours, drawn_kwh, flow, solved, import_kw, losses_kw)
        self.booked_steps += count
        extremes = self._judge(block, demand)
        if self.traces:
            self.traces.add(steps, self._columns(block, extremes))

    def _read_meters(self, series: Floats, hours: Floats) -> tuple[_Demand, dict[str, Floats]]:
        demand = self._plan.demand
        p_kw, q_kvar = demand.on_top_of_network(series)
        drawn_kwh = {}
        for group in self._worlds.groups:
            if not group.names:
                continue
            devices = len(group.names)
            drawn_kwh[group.kind] = total = np.empty(len(hours))
            if group.meter_kvarh is not None:
                q_kvar = np.zeros_like(p_kw) if q_kvar is None else q_kvar
                no_bill = np.zeros(self._worlds.count)
                tally.read_meters(
                    group.meter_kvarh.reshape(-1, devices), group.bus, hours, series, q_kvar, total, no_bill
                )
            bills = np.zeros(self._worlds.count) if self.inverters.bills_later(group.kind) else self.bills[group.kind]
            tally.read_meters(group.meter_kwh.reshape(-1, devices), group.bus, hours, series, p_kw, total, bills)
        return _Demand(p_kw, q_kvar, demand.load_scale(series)), drawn_kwh

    def _judge(self, block: _Block, demand: _Demand) -> Extremes:
        watch = self.watch
        flow = block.flow
        extremes = watch.add(flow, block.hours, block.solved)
        records_at = np.full((self._worlds.count, 3), -1)
        tally.add_limits(self.tally, block.hours, block.solved, *extremes, watch.low_pu, watch.high_pu, records_at)
        self._extreme_steps.keep(records_at, self.network.grid, demand)
        if flow.unbalance_percent is not None:
            unbalance_percent = np.where(block.solved, flow.unbalance_percent, -inf).reshape(-1, self._worlds.count)
            self.max_unbalance_percent = np.maximum(self.max_unbalance_percent, unbalance_percent.max(axis=0))
        return extremes

    def _columns(self, block: _Block, extremes: Extremes) -> dict[str, Floats]:
        step_hours = self._worlds.step_minutes / 60
        connected_share = block.hours / step_hours
        columns = {f"{kind}_kw": kwh / step_hours for kind, kwh in block.drawn_kwh.items()}
        columns |= {
            "import_kw": block.import_kw * connected_share + 0.0,
            "losses_kw": np.where(block.solved | (block.hours == 0), block.losses_kw * connected_share, np.nan),
            "v_min_pu": np.where(block.solved, extremes.v_min_pu, np.nan),
            "v_max_pu": np.where(block.solved, extremes.v_max_pu, np.nan),
            "price": block.series[:, PRICE],
            "sell_price": block.series[:, SELL_PRICE],
            "load_kw": self._plan.demand.served_kw(block.series) * connected_share,
            "connected_share": connected_share,
        }
        if self.traces.wants("vm_pu"):
            columns["vm_pu"] = np.where(block.solved[:, None], block.flow.vm_pu, np.nan)
        if self.traces.wants("position") and self.network.grid.state is not None:
            columns |= zip(self.traces.positions, self.network.grid.state["position"].T, strict=True)
        if self.traces.wants("loading_percent"):
            columns["loading_percent"] = np.where(block.solved[:, None], block.flow.loading_percent, np.nan)
        return columns

    def extremes(self, world: int) -> list[Snapshot]:
        """Its steps of lowest voltage, highest voltage and highest loading, for the referee."""
        return self._extreme_steps.solved(world)


class _ExtremeSteps:
    """The demand in each world's most extreme steps. It is solved again at the end, which gives the same figures."""

    def __init__(self, worlds: int) -> None:
        self._grids = np.full((worlds, 3), None)
        self._demand: list[Any] = [None] * len(_Demand._fields)

    def keep(self, records_at: Indices, grid: Grid, demand: _Demand) -> None:
        new = np.nonzero(records_at >= 0)
        if not len(new[0]):
            return
        for number, part in enumerate(demand):
            if part is not None and self._demand[number] is None:  # an agent's reactive power may start late
                self._demand[number] = np.zeros(records_at.shape + part.shape[1:], part.dtype)
        self._grids[new] = grid
        for kept, part in zip(self._demand, demand, strict=True):
            if part is not None:
                kept[new] = part[records_at[new]]

    def solved(self, world: int) -> list[Snapshot]:
        snapshots = []
        for way, grid in enumerate(self._grids[world]):
            if grid is not None:
                parts: list[Any] = [None if kept is None else kept[world, way : way + 1] for kept in self._demand]
                demand = _Demand(*parts)
                own = grid.of_worlds(np.array([world]))
                snapshots.append(Snapshot.of(own, demand, own.solve(*demand), 0))
        return snapshots
