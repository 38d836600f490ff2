"""Solve the feeder for each metered block, and keep running figures and traces."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.agents.aggregator import Portfolio
from cosim.agents.compiling import Floats, compiled
from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.world import World
from cosim.engine.plan import Plan
from cosim.engine.referee import Snapshot
from cosim.engine.valuation import Valuation
from cosim.engine.watch import FULL_PERCENT, LIMIT_ROUNDING, Watch
from cosim.networks.flow import Flow
from cosim.networks.grid import Grid


@dataclass
class Tally:
    """Figures of the feeder. Losses, voltages and loadings leave out steps that have none."""

    losses_kwh: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    violation_hours: float = 0.0
    overload_hours: float = 0.0
    diverged_steps: int = 0
    v_min_pu: float = inf
    v_max_pu: float = -inf
    peak_import_kw: float = -inf
    max_loading_percent: float = -inf
    supplied_hours: float = 0.0
    mean_kw: float = 0.0
    spread: float = 0.0
    """The time integral of the squared deviation of the import from `mean_kw`."""
    has_ratings: bool = False
    max_unbalance_percent: float = -inf
    tap_changes: float = 0.0

    def add_import(self, import_kw: Floats, hours: Floats) -> None:
        added_h = float(hours.sum())
        mean_kw = float(import_kw @ hours) / added_h
        shift_kw, share = mean_kw - self.mean_kw, added_h / (self.supplied_hours + added_h)
        self.spread += float((import_kw - mean_kw) ** 2 @ hours) + shift_kw**2 * self.supplied_hours * share
        self.mean_kw += shift_kw * share
        self.supplied_hours += added_h
        self.peak_import_kw = max(self.peak_import_kw, float(import_kw.max()))


@dataclass
class LiveNetwork:
    grid: Grid


class Solved(NamedTuple):
    grid: Grid
    demand: tuple[Floats, Floats | None, Floats]
    flow: Flow
    solved: NDArray[np.bool_]
    hours: Floats
    import_kwh: Floats
    devices_kwh: Floats

    @property
    def import_kw(self) -> Floats:
        """While the grid is there. A step without a solution keeps its demand, so that a collapse hides no peak."""
        lossless_kw = np.divide(self.import_kwh, self.hours, out=np.zeros(len(self.hours)), where=self.hours > 0)
        return np.where(self.solved, self.flow.import_kw, lossless_kw)


class Recorder:
    def __init__(self, plan: Plan, world: World, portfolio: Portfolio, traced: Sequence[str]) -> None:
        self.tally, self.network = Tally(), LiveNetwork(plan.grid)
        self._taps: Floats | None = None
        self._plan, self._world, self._traced = plan, world, traced
        self._inverters = portfolio.inverters
        self._agents = portfolio.agents
        self.valuation = Valuation(plan, world, portfolio.vehicles.visits_by_vehicle)
        self._extremes: dict[str, Snapshot] = {}
        self._traces: dict[str, Floats] = {}
        self.watch = Watch(plan)
        stores = {"battery_soc": portfolio.batteries.units, "ces_soc": portfolio.ces.units}
        self._sampled = [
            (name, units["energy_kwh"], units["capacity_kwh"].sum(), np.empty(world.timeline.steps))
            for name, units in stores.items()
            if name in traced and len(units)
        ]

    def sample_charge(self) -> None:
        for _, energy_kwh, _, stored_kwh in self._sampled:
            stored_kwh[self._world.step] = sum(energy_kwh.tolist())

    def solve_steps(self, steps: slice, row: int = 0) -> Solved:
        """From the meters, starting at this row of theirs. It changes nothing."""
        world, demand, grid = self._world, self._plan.demand, self.network.grid
        series = world.series[steps]
        hours = world.timeline.step_hours - world.outage_hours[row : row + len(series)]
        hours[hours < 1e-9] = 0
        (p_kw, q_kvar), load_scale = demand.on_top_of_network(series), demand.load_scale(series)
        devices_kwh = np.zeros(len(series))
        for group in world.groups:
            _add_to_buses(group.meter_kwh[row:], group.bus, hours, p_kw, devices_kwh)
        if self._inverters.names:
            q_kvar = np.zeros_like(p_kw) if q_kvar is None else q_kvar
            _add_to_buses(self._inverters.meter_kvarh[row:], self._inverters.bus, hours, q_kvar, np.zeros(len(series)))
        if self._plan.scenario.network.regulators == "controlled" and hours[0]:
            grid = grid.regulated(p_kw, q_kvar, load_scale)
        flow = grid.solve(p_kw, q_kvar, load_scale)
        solved = flow.converged & (hours > 0)
        # A step without a solution is billed without losses. Dropping it would reward a collapse.
        lossless_kwh = demand.own_load_kw(series) * hours + devices_kwh
        import_kwh = np.where(solved, flow.import_kw * hours, lossless_kwh)
        return Solved(grid, (p_kw, q_kvar, load_scale), flow, solved, hours, import_kwh, devices_kwh)

    def close_block(self, steps: slice) -> tuple[Floats, Floats]:
        world, series = self._world, self._world.series[steps]
        block = self.solve_steps(steps)
        self.network.grid, _, flow, solved, hours, import_kwh, devices_kwh = block
        losses_kwh = np.where(solved, flow.losses_kw * hours, 0)
        tally = self.tally
        tally.losses_kwh += losses_kwh.sum()
        tally.import_kwh += np.maximum(import_kwh, 0).sum()
        tally.export_kwh += np.maximum(-import_kwh, 0).sum()
        tally.diverged_steps += int(np.sum(~solved & (hours > 0)))
        tally.violation_hours += hours[~solved].sum()
        v_min_pu, v_max_pu = _row_extremes(flow.vm_pu)
        self.watch.add(flow, hours, solved)
        if solved.any():
            self._judge_voltages(block, v_min_pu, v_max_pu)
            self._judge_loading(block)
        if (supplied := hours > 0).any():
            tally.add_import(block.import_kw[supplied], hours[supplied])
        if self._agents.names:
            agents_kwh = self._agents.meter_kwh[: len(series)].sum(axis=1)
            self.valuation.add_agents(steps, agents_kwh / world.timeline.step_hours)

        if self._traced:
            step_hours = world.timeline.step_hours
            columns = {
                f"{group.kind}_kw": group.meter_kwh[: len(series)].sum(axis=1) / step_hours for group in world.groups
            }
            columns |= {
                "import_kw": import_kwh / step_hours,
                "losses_kw": np.where(solved | (hours == 0), losses_kwh / step_hours, np.nan),
                "v_min_pu": np.where(solved, v_min_pu, np.nan),
                "v_max_pu": np.where(solved, v_max_pu, np.nan),
                "price": series[:, PRICE],
                "sell_price": series[:, SELL_PRICE],
                "load_kw": self._plan.demand.served_kw(series) * hours / step_hours,
                "connected_share": hours / step_hours,
            }
            if "vm_pu" in self._traced:
                columns["vm_pu"] = np.where(solved[:, None], flow.vm_pu, np.nan)
            first = self._plan.scenario.warmup_steps
            for name in columns.keys() & self._traced:
                if name not in self._traces:
                    self._traces[name] = np.empty((world.timeline.steps - first, *columns[name].shape[1:]))
                self._traces[name][steps.start - first : steps.stop - first] = columns[name]
        return import_kwh, import_kwh - losses_kwh - devices_kwh

    def _judge_voltages(self, block: Solved, v_min_pu: Floats, v_max_pu: Floats) -> None:
        tally = self.tally
        network = self._plan.scenario.network
        flow = block.flow
        outside = (v_min_pu < network.v_min_pu - LIMIT_ROUNDING) | (v_max_pu > network.v_max_pu + LIMIT_ROUNDING)
        tally.violation_hours += block.hours[block.solved & outside].sum()
        tally.v_min_pu = -self._keep_highest("v_min_pu", -v_min_pu, -tally.v_min_pu, block)
        tally.v_max_pu = self._keep_highest("v_max_pu", v_max_pu, tally.v_max_pu, block)
        if flow.unbalance_percent is not None:
            unbalance_percent = float(flow.unbalance_percent[block.solved].max())
            tally.max_unbalance_percent = max(tally.max_unbalance_percent, unbalance_percent)
            tally.tap_changes += 0 if self._taps is None else np.abs(flow._taps[0] - self._taps).sum()
            self._taps = flow._taps[0]

    def _judge_loading(self, block: Solved) -> None:
        if not block.flow.loading_percent.shape[1]:
            return
        tally = self.tally
        loading_percent = _row_extremes(block.flow.loading_percent)[1]
        tally.has_ratings = True
        tally.overload_hours += block.hours[block.solved & (loading_percent > FULL_PERCENT)].sum()
        tally.max_loading_percent = self._keep_highest("loading", loading_percent, tally.max_loading_percent, block)

    def _keep_highest(self, name: str, values: Floats, so_far: float, block: Solved) -> float:
        """Return the highest value yet. The step that has it is kept for the referee."""
        row = int(np.where(block.solved, values, -inf).argmax())
        if values[row] <= so_far:
            return so_far
        self._extremes[name] = Snapshot.of(block.grid, block.demand, block.flow, row)
        return float(values[row])

    def traces(self) -> dict[str, Floats]:
        if not self._traced:
            return {}
        first, timeline = self._plan.scenario.warmup_steps, self._world.timeline
        traces = self._traces | {
            name: stored_kwh[first:] / capacity_kwh for name, _, capacity_kwh, stored_kwh in self._sampled
        }
        traces["utc_seconds"] = timeline.utc_minutes[first:].astype(float) * 60
        return {name: traces[name] for name in ("utc_seconds", *self._traced) if name in traces}

    def extremes(self) -> list[Snapshot]:
        return list(self._extremes.values())


@compiled
def _add_to_buses(meter_kwh: Floats, bus: NDArray[np.int64], hours: Floats, p_kw: Floats, total_kwh: Floats) -> None:
    """Add each device's mean power, over the part of each step for which the grid was there."""
    for step in range(len(hours)):
        if hours[step] > 0:
            per_hour = 1 / hours[step]
            for device in range(len(bus)):
                p_kw[step, bus[device]] += meter_kwh[step, device] * per_hour
                total_kwh[step] += meter_kwh[step, device]


@compiled
def _row_extremes(values: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest of each row, passing over NaN."""
    lowest, highest = np.empty(len(values)), np.empty(len(values))
    for index, row in enumerate(values):
        low, high = inf, -inf
        for value in row:
            low = value if value < low else low
            high = value if value > high else high
        lowest[index], highest[index] = low, high
    return lowest, highest
