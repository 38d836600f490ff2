"""Plan every community storage's level for the hours ahead, from what it holds now."""

from dataclasses import dataclass
from math import inf

import numpy as np

from cosim.agents.stored_energy import emptying_kw, stored_energy_price
from cosim.agents.view import View
from cosim.foundation.arrays import Flags, Floats
from cosim.methods.ces_dispatch.planner import HOURS_PER_YEAR
from cosim.methods.ces_dispatch.rolling.ahead import Backup, FeederAhead, beyond_limits_pu, by_hour
from cosim.methods.ces_dispatch.rolling.inflow import Inflow, InflowTable
from cosim.methods.ces_dispatch.rolling.model import DEPTHS, PIECES, layers_kwh, plan_form, wear_per_kwh
from cosim.methods.ces_dispatch.rolling.options import PlanOptions
from cosim.optimisation.program import Program, Solution
from cosim.optimisation.site import Site

_ROUNDS = 5
_NUDGE_KW = 1.0
_PAYBACK_HOURS = 168
"""The wear of ending a plan fuller than it began is spread over this long, as a fuller store cycles more cheaply."""
_HOLDING = 1e-5
"""Of the highest price, earned by a stored kWh each hour. Of equal plans, the fullest wins."""
_SPREADING = 1e-3
"""The same for each further piece of output. A sale that is spread over equal hours leaves room for more wind."""
_SPILL_PENALTY = 5.0
_FEEDER_PENALTY = 50.0
_RELIABILITY_PENALTY = 500.0
"""Each is for a kWh that a limit lacks, as a multiple of the highest price."""


@dataclass(frozen=True)
class FirstHour:
    """The part of a plan that is carried out. Arrays run over the stores."""

    start_kwh: Floats
    end_kwh: Floats
    floor_kwh: Floats
    """What the stores must keep, whatever the wind does."""
    output_kw: Floats
    wind_kw: Floats
    sure_wind_kw: Floats
    holds_back: Flags
    """Whether the store is to spill, as its output would cost money."""
    import_kw: float
    peak_kw: float
    """The highest import of the run, so far or in the plan."""
    unmet: dict[str, str]


class RollingPlanner:
    """One linear program, solved again each hour."""

    def __init__(self, site: Site, options: PlanOptions) -> None:
        self._site = site
        self._options = options
        specs = [store.spec for store in site.devices.ces]
        self._efficiency = np.array([spec.efficiency for spec in specs])
        self._capacity_kwh = np.array([spec.capacity_kwh for spec in specs])
        self._reserve_kwh = np.array([spec.reserve_kwh * (spec.reservation == "hard") for spec in specs])
        self._wear = np.array([wear_per_kwh(spec) for spec in specs])
        self._tables = []
        for store, spec in zip(site.devices.ces, specs, strict=True):
            random = [turbine.spec.process() for turbine in store.turbines if turbine.spec.profile is None]
            self._tables.append(InflowTable(random, spec.max_output_kw / spec.efficiency, spec.capacity_kwh, options))
        form = plan_form(tuple(self._efficiency.tolist()), options.horizon_hours)
        self._model = model = form.model
        self._program = Program(form, time_limit_s=options.time_limit_s, gap=0)
        self._program.set_bounds(model.layer_kwh, 0, np.outer(self._capacity_kwh, np.diff(DEPTHS))[:, None])
        # What is drawn from a layer is put back later, so it pays for both ways.
        self._program.set_cost(model.drawn_kwh, 2 * self._wear[:, None])

    def plan(self, view: View, peak_kw: float) -> FirstHour | None:
        """`peak_kw` is the highest import so far. None if the solver or the feeder fails."""
        model = self._model
        program = self._program
        ahead = FeederAhead(view, self._options.horizon_hours)
        inflows = self._inflows(view)
        wind_kw = np.array([inflow.mean_kw for inflow in inflows])
        sure_kwh = view.ces.energy_kwh[:, None] + [inflow.sure_kwh for inflow in inflows]
        backup = Backup(view, self._options)
        price_scale = max(np.abs([ahead.price, ahead.sell_price]).max(), self._wear.max(), 0.01)
        program.drop_cuts()
        program.set_bounds(model.peak_kw, peak_kw, inf)
        self._set_stores(view, inflows, wind_kw, price_scale)
        if not self._set_market(view, ahead, wind_kw, price_scale):
            return None

        guards_reliability = False
        for round_number in range(_ROUNDS + 1):
            solution = program.solve()
            if not solution.found:
                return None
            output_kw = solution[model.output_kw]
            counted_kwh = np.minimum(
                solution[model.energy_kwh], sure_kwh - output_kw[:, :1] / self._efficiency[:, None]
            )
            if not guards_reliability and backup.saved_hours(counted_kwh).min() < backup.needed_hours:
                self._add_reliability(backup, sure_kwh, price_scale)
                guards_reliability = True
            elif round_number == _ROUNDS or not self._add_feeder_limits(ahead, solution, price_scale):
                break
        return self._first_hour(view, solution, inflows, ahead, backup)

    def _inflows(self, view: View) -> list[Inflow]:
        site = self._site
        options = self._options
        random_kw = view.ces.wind_kw - site.driven_ces_kw(view.series)
        inflows = [table.given(kw) for table, kw in zip(self._tables, random_kw, strict=True)]
        if not any(store.drives for store in site.devices.ces):
            return inflows
        hours = options.horizon_hours
        mean_kw = by_hour(view, site.driven_ces_kw(view.forecast_series(hours)), hours).mean(axis=1)
        low = view.forecast_series(hours, quantiles=[options.risk])[0]
        low_kw = by_hour(view, site.driven_ces_kw(low), hours).mean(axis=1) * (1 - options.uncertainty)
        low_kw = np.minimum(low_kw, mean_kw)
        return [inflow.plus(mean_kw[:, store], low_kw[:, store]) for store, inflow in enumerate(inflows)]

    def _set_stores(self, view: View, inflows: list[Inflow], wind_kw: Floats, price_scale: float) -> None:
        model = self._model
        program = self._program
        stores = view.ces
        brought_kwh = wind_kw.copy()
        brought_kwh[:, 0] += stores.energy_kwh
        program.set_parameter(model.brought_kwh, brought_kwh)
        program.set_bounds(model.energy_kwh, np.minimum(self._reserve_kwh[:, None], brought_kwh.cumsum(axis=1)), inf)
        program.set_bounds(model.piece_kw, 0, stores.max_output_kw[:, None, None] / PIECES)
        first_kwh = np.zeros(program.places(model.layer_kwh).shape)
        first_kwh[:, 0] = layers_kwh(self._capacity_kwh, stores.energy_kwh)
        program.set_parameter(model.first_layer_kwh, first_kwh)

        highest_kwh = self._capacity_kwh - [inflow.room_kwh for inflow in inflows]
        program.set_parameter(model.highest_kwh, highest_kwh[:, None])
        sure_wind_kwh = stores.wind_kwh + [inflow.sure_kwh[-1] for inflow in inflows]
        program.set_parameter(model.spill_left_kwh, self._options.max_spill * sure_wind_kwh - stores.spilled_kwh)
        program.set_cost(model.overspill_kwh, _SPILL_PENALTY * price_scale)
        # Spilling now must never look like a way to make room.
        program.set_cost(model.crowding_kwh, _SPILL_PENALTY * price_scale / 2 / self._options.horizon_hours)

    def _set_market(self, view: View, ahead: FeederAhead, wind_kw: Floats, price_scale: float) -> bool:
        """Price the import, the losses and the energy that is left. Return whether the feeder has a solution."""
        model = self._model
        program = self._program
        site = self._site
        most_kw = view.ces.max_output_kw
        passing_kw = np.minimum(wind_kw.T * self._efficiency, most_kw)
        # [stores, edges of the pieces, hours, stores]: one store goes through its range, as the others pass wind.
        trials_kw = np.tile(passing_kw, (len(most_kw), PIECES + 1, 1, 1))
        for store, kw in enumerate(most_kw):
            trials_kw[store, :, :, store] = np.linspace(0, kw, PIECES + 1)[:, None]
        passing = ahead.flow(passing_kw)
        if not passing.converged.all():
            return False
        piece_kw = np.maximum(most_kw / PIECES, 1e-9)[:, None, None]
        lost = np.diff(ahead.flow(trials_kw).import_kw, axis=1) / piece_kw + 1
        losses = (np.nan_to_num(lost) * ahead.worth(passing.import_kw)).transpose(0, 2, 1)
        program.set_cost(model.piece_kw, losses + _SPREADING * price_scale * np.arange(PIECES))
        program.set_parameter(model.demand_kw, passing.import_kw + passing_kw.sum(axis=1))
        program.set_cost(model.bought_kw, ahead.price)
        program.set_cost(model.sold_kw, -ahead.sell_price)
        program.set_cost(model.peak_kw, site.settings.market.peak_charge_per_kw)

        run_hours = (site.steps - site.warmup_steps) * site.step_hours
        kept_price = stored_energy_price(passing.import_kw, ahead.series, emptying_kw(site.devices, run_hours))
        program.set_cost(model.energy_kwh, -_HOLDING * price_scale)
        filling = self._wear * self._options.horizon_hours / _PAYBACK_HOURS
        program.set_cost(program.places(model.layer_kwh)[:, -1], filling - kept_price * self._efficiency[:, None])
        return True

    def _add_reliability(self, backup: Backup, sure_kwh: Floats, price_scale: float) -> None:
        """The chance constraint. Only the first hour's output is spent: after it, a store can stop and refill."""
        program = self._program
        stores, hours = sure_kwh.shape
        counted = program.add_columns(stores * hours, inf).reshape(stores, hours)
        program.set_bounds(counted, -inf, backup.useful_kwh)
        planned = program.places(self._model.energy_kwh)
        program.add_cuts(np.column_stack([counted.ravel(), planned.ravel()]), [1, -1], upper=0)
        first_output = np.repeat(program.places(self._model.output_kw)[:, 0], hours)
        weights = np.column_stack([np.ones(stores * hours), np.repeat(1 / self._efficiency, hours)])
        program.add_cuts(np.column_stack([counted.ravel(), first_output]), weights, upper=sure_kwh.ravel())
        # Rows are scaled to kWh of the store that saves the most with one.
        per_kwh = np.maximum(backup.hours_per_kwh.max(axis=0), 1e-12)
        lacking = program.add_columns(hours, inf, _RELIABILITY_PENALTY * price_scale)
        weights = np.column_stack([(backup.hours_per_kwh / per_kwh).T, np.ones(hours)])
        program.add_cuts(np.column_stack([counted.T, lacking]), weights, lower=backup.needed_hours / per_kwh)

    def _add_feeder_limits(self, ahead: FeederAhead, solution: Solution, price_scale: float) -> bool:
        """Add the tangent of each hour's worst limit, where it is broken and the stores can help. Return if any is."""
        program = self._program
        output_kw = solution[self._model.output_kw].T
        stores = output_kw.shape[1]
        nudges_kw = np.vstack([np.zeros(stores), _NUDGE_KW * np.eye(stores)])
        beyond_pu = beyond_limits_pu(self._site, ahead.flow(output_kw + nudges_kw[:, None]), self._options.margin_pu)
        slopes = (beyond_pu[1:] - beyond_pu[0]) / _NUDGE_KW
        most_kw = program.upper[program.places(self._model.piece_kw)].sum(axis=2)
        movable_kw = np.where(slopes > 0, output_kw.T[..., None], (most_kw - output_kw.T)[..., None])
        curable_pu = np.minimum(beyond_pu[0], (np.abs(slopes) * movable_kw).sum(axis=0))
        hours = np.flatnonzero(curable_pu.max(axis=1) > self._options.margin_pu / 4 + 1e-5)
        if not hours.size:
            return False
        worst = curable_pu[hours].argmax(axis=1)
        slopes = slopes[:, hours, worst].T
        per_kw = np.abs(slopes).max(axis=1)
        lacking = program.add_columns(len(hours), inf, _FEEDER_PENALTY * price_scale)
        room_pu = (slopes * output_kw[hours]).sum(axis=1) - beyond_pu[0, hours, worst]
        columns = np.column_stack([program.places(self._model.output_kw).T[hours], lacking])
        program.add_cuts(
            columns, np.column_stack([slopes / per_kw[:, None], -np.ones(len(hours))]), upper=room_pu / per_kw
        )
        return True

    def _first_hour(
        self, view: View, solution: Solution, inflows: list[Inflow], ahead: FeederAhead, backup: Backup
    ) -> FirstHour:
        model = self._model
        energy_kwh = solution[model.energy_kwh]
        saved_hours = backup.saved_hours(energy_kwh)[0]
        needed_share = np.clip(backup.needed_hours / max(saved_hours, 1e-12), 0, 1)
        floor_kwh = needed_share * np.minimum(energy_kwh, backup.useful_kwh)[:, 0]
        unmet = {}
        if saved_hours < backup.needed_hours - 1e-6:
            least = self._options.min_reliability
            reached = least - (backup.needed_hours - saved_hours) / HOURS_PER_YEAR
            unmet["reliability"] = (
                f"The reliability limit of {least:g} cannot be met: {reached:.6f} is reached at the highest load that "
                "is planned for. Lower min_reliability, or add capacity."
            )
        for name, kwh in zip(view.ces.names, solution[model.overspill_kwh], strict=True):
            if kwh > 1e-6:
                unmet[f"spill of {name}"] = (
                    f"The spill limit of {self._options.max_spill:g} cannot be met at '{name}'. "
                    "Raise max_spill or its max_output_kw."
                )
        worth = ahead.worth(solution[model.bought_kw])[0]
        return FirstHour(
            start_kwh=view.ces.energy_kwh,
            end_kwh=np.clip(energy_kwh[:, 0], 0, self._capacity_kwh),
            floor_kwh=np.maximum(floor_kwh, self._reserve_kwh),
            output_kw=np.clip(solution[model.output_kw][:, 0], 0, view.ces.max_output_kw),
            wind_kw=np.array([inflow.mean_kw[0] for inflow in inflows]),
            sure_wind_kw=np.array([inflow.sure_kwh[0] for inflow in inflows]),
            holds_back=(solution[model.spilled_kw][:, 0] > 1e-6) & (worth < 0),
            import_kw=float(solution[model.bought_kw][0]),
            peak_kw=float(solution[model.peak_kw]),
            unmet=unmet,
        )
