"""Choose every community storage's output and reserve for one hour (Wang 2017, 3.15 to 3.35).

The formulas are far from convex, so each store picks one pair from a fine grid, in a MILP. The p-norm margin and
the AC voltage limits enter as cuts, and only where a solution breaks them.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
import pyomo.core as pyo

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.foundation.arrays import Floats
from cosim.methods.ces_dispatch.choices import CesOptions, Choices, spared_hours
from cosim.optimisation.linear_form import LinearForm
from cosim.optimisation.pareto import non_dominated
from cosim.optimisation.program import Program
from cosim.optimisation.site import Site

HOURS_PER_YEAR = 8760
_ROUNDS = 12
_VOLTAGE_MARGIN_PU = 2e-5
_PENALTY = 1e3
"""For an hour of SAIDI or 0.01 p.u., in hours of the stores' whole output."""


@dataclass(frozen=True)
class HourPlan:
    """Arrays run over the stores. All figures are predictions at the mean wind."""

    output_kw: Floats
    reserve_kwh: Floats
    delivered_kw: Floats
    stored_kwh: Floats
    spill: Floats
    reliability: float
    losses_kw: float
    energy_cost: float
    wear_cost: float
    unmet: dict[str, str]
    """A sentence for each limit that no choice can meet."""


class Reliability:
    """The index of reliability in one hour, with each bus weighted by its load."""

    def __init__(self, site: Site, values: Floats) -> None:
        load_kw = np.maximum(site.load_kw(values), 0)
        customers = site.customer_share
        self._site = site
        self._community_kw = [load_kw[list(store.buses)].sum() for store in site.devices.ces]
        self._customers = [customers[list(store.buses)].sum() for store in site.devices.ces]
        self.saidi_hours = site.settings.outages.per_year * site.settings.outages.mean_hours
        """In a year, without storage."""

    def saved_hours(self, number: int, stored_kwh: Floats) -> Floats:
        store = self._site.devices.ces[number]
        outages = self._site.settings.outages
        spared = spared_hours(store, stored_kwh, self._community_kw[number], outages.mean_hours)
        return outages.per_year * self._customers[number] * spared

    def index(self, stored_kwh: Floats) -> float:
        saved = sum(self.saved_hours(number, kwh) for number, kwh in enumerate(stored_kwh))
        return float(1 - (self.saidi_hours - saved) / HOURS_PER_YEAR)


class CesPlanner:
    """The hourly program of all community stores, with cuts added as they are needed."""

    def __init__(self, site: Site, options: CesOptions) -> None:
        self._site = site
        self._options = options
        self._stores = site.devices.ces
        self._buses = np.array([store.bus for store in self._stores])
        self._choices = choices = [Choices(store, options) for store in self._stores]
        self._owner = np.concatenate([np.full(len(own.output_kw), number) for number, own in enumerate(choices)])
        self._output_kw = np.concatenate([own.output_kw for own in choices])
        self._delivered_kw = np.concatenate([own.nominal.delivered_kw for own in choices])
        self._calm_kw = np.concatenate([own.calm.delivered_kw for own in choices])
        self._wear = np.concatenate([own.wear_per_hour for own in choices])
        self._tie_break_kw = np.concatenate([own.tie_break_kw for own in choices])
        self._allowed = np.concatenate(
            [own.windy.spill <= max(options.max_spill, own.windy.spill.min()) for own in choices]
        )
        self._unmet_spill = {
            f"spill of {store.name}": f"The spill limit of {options.max_spill:g} cannot be met at '{store.name}': its "
            f"highest output spills {own.windy.spill.min():.3g}. Raise max_spill or its max_output_kw."
            for store, own in zip(self._stores, choices, strict=True)
            if own.windy.spill.min() > options.max_spill
        }

        model = self._model = pyo.ConcreteModel()
        model.pick = pyo.Var(range(len(self._owner)), domain=pyo.Binary)
        model.missed_hours = pyo.Var(domain=pyo.NonNegativeReals)
        model.missed_pu = pyo.Var(domain=pyo.NonNegativeReals)
        model.one_each = pyo.Constraint(
            range(len(choices)), rule=lambda m, s: sum(m.pick[int(k)] for k in np.flatnonzero(self._owner == s)) == 1
        )
        self._program = Program(
            LinearForm(model), time_limit_s=options.time_limit_s, gap=1e-7, mip_heuristic_run_feasibility_jump=False
        )

    def plan(self, values: Floats, others_kw: Floats) -> HourPlan | None:
        """For one row of the series, and the other devices' power by bus. None if the solver or the feeder fails."""
        site = self._site
        program = self._program
        model = self._model
        feeder = site.feeder
        reliability = Reliability(site, values)
        saved, at_risk = self._saved_hours(reliability)
        needed_hours = reliability.saidi_hours - (1 - self._options.min_reliability) * HOURS_PER_YEAR
        full_cost = sum(store.spec.max_output_kw for store in self._stores) * max(abs(values[PRICE]), 0.01)
        program.drop_cuts()
        program.set_cost(model.missed_hours, _PENALTY * full_cost)
        program.set_cost(model.missed_pu, _PENALTY * full_cost * 100)

        def feeding(output_kw: Floats) -> Floats:
            return others_kw - np.bincount(self._buses, output_kw, len(others_kw))

        picked = np.array(
            [np.where(self._owner == s, self._delivered_kw, -1).argmax() for s in range(len(self._buses))]
        )
        self._add_reliability_cut(saved, at_risk, needed_hours, picked)
        voltage_binds = False
        tried = set()
        flow = feeder.flow(values, [feeding(self._delivered_kw[picked])])
        for _ in range(_ROUNDS):
            slope = feeder.sensitivity(values, feeding(self._delivered_kw[picked]), kw_buses=self._buses)
            if not slope.converged:
                return None
            price = values[PRICE if flow.import_kw[0] >= 0 else SELL_PRICE]
            cost = self._wear * self._options.wear - price * slope.import_kw[self._owner] * self._delivered_kw
            cost += self._tie_break_kw * max(abs(price), 0.01)
            criteria = [cost, -saved, at_risk - saved, *([self._output_kw, -self._calm_kw] if voltage_binds else [])]
            program.set_cost(model.pick, cost)
            program.set_bounds(model.pick, 0, self._worth_trying(np.column_stack(criteria)))
            solution = program.solve()
            if not solution.found:
                return None
            picked = np.flatnonzero(solution[model.pick] > 0.5)
            cases = [feeding(kw[picked]) for kw in (self._delivered_kw, self._calm_kw, self._output_kw)]
            flow = feeder.flow(values, cases)
            if not flow.converged.all():
                return None
            lacking_hours = needed_hours - saved[picked].sum() + np.linalg.norm(at_risk[picked], self._dual_norm)
            outside_pu = np.nan_to_num([site.v_min_pu - flow.vm_pu[1], flow.vm_pu[2] - site.v_max_pu])
            key = picked.tobytes()
            if key in tried:
                break
            tried.add(key)
            if lacking_hours > 1e-9:
                self._add_reliability_cut(saved, at_risk, needed_hours, picked)
            for side, fed_kw in enumerate((self._calm_kw, self._output_kw)):
                bus = int(outside_pu[side].argmax())
                if outside_pu[side, bus] <= 0:
                    continue
                at = feeder.sensitivity(values, cases[1 + side], kw_buses=self._buses)
                if at.converged:
                    sign = 1 if side == 0 else -1
                    worsening_pu = sign * at.vm_pu[self._owner, bus] * fed_kw
                    room_pu = worsening_pu[picked].sum() - outside_pu[side, bus] - _VOLTAGE_MARGIN_PU
                    self._add_cut(worsening_pu, model.missed_pu, room_pu)
                    voltage_binds = True

        def chosen(figure: str) -> Floats:
            return np.concatenate([getattr(own.nominal, figure) for own in self._choices])[picked]

        return HourPlan(
            output_kw=self._output_kw[picked],
            reserve_kwh=np.concatenate([own.reserve_kwh for own in self._choices])[picked],
            delivered_kw=self._delivered_kw[picked],
            stored_kwh=chosen("stored_kwh"),
            spill=chosen("spill"),
            reliability=reliability.index(chosen("stored_kwh")),
            losses_kw=float(flow.losses_kw[0]),
            energy_cost=float(flow.import_kw[0] * values[PRICE if flow.import_kw[0] >= 0 else SELL_PRICE]),
            wear_cost=float(self._wear[picked].sum()),
            unmet=self._unmet_spill | self._unmet(float(lacking_hours), outside_pu),
        )

    @property
    def _dual_norm(self) -> float:
        norm = self._options.norm
        return 1.0 if norm is None else inf if norm == 1 else norm / (norm - 1)

    def _saved_hours(self, reliability: Reliability) -> tuple[Floats, Floats]:
        """The SAIDI that each choice saves, and how much of that a calm spell would take away."""
        saved, calm = (
            np.concatenate(
                [reliability.saved_hours(n, getattr(own, case).stored_kwh) for n, own in enumerate(self._choices)]
            )
            for case in ("nominal", "calm")
        )
        return saved, np.maximum(saved - calm, 0)

    def _add_reliability_cut(self, saved: Floats, at_risk: Floats, needed_hours: float, picked: np.ndarray) -> None:
        """The norm's tangent at the picked choices. By Hölder's inequality it cuts off no feasible plan."""
        risks = at_risk[picked] + 1e-12
        q = self._dual_norm
        weights = np.eye(len(risks))[risks.argmax()] if q == inf else (risks / np.linalg.norm(risks, q)) ** (q - 1)
        self._add_cut(weights[self._owner] * at_risk - saved, self._model.missed_hours, -needed_hours - 1e-6)

    def _add_cut(self, weights: Floats, slack: pyo.Var, upper: float) -> None:
        columns = np.append(self._program.places(self._model.pick)[self._allowed], self._program.places(slack))
        self._program.add_cuts(columns, np.append(weights[self._allowed], -1), upper=upper)

    def _worth_trying(self, criteria: Floats) -> Floats:
        kept = np.zeros(len(criteria))
        for store in range(len(self._stores)):
            own = np.flatnonzero(self._allowed & (self._owner == store))
            kept[own] = non_dominated(criteria[own])
        return kept

    def _unmet(self, lacking_hours: float, outside_pu: Floats) -> dict[str, str]:
        unmet = {}
        if lacking_hours > 1e-6:
            least = self._options.min_reliability
            unmet["reliability"] = (
                f"The reliability limit of {least:g} cannot be met: {least - lacking_hours / HOURS_PER_YEAR:.6f} is "
                "reached. Lower min_reliability, or add capacity."
            )
        for name, limit_pu, beyond_pu in zip(
            ("v_min_pu", "v_max_pu"), (self._site.v_min_pu, self._site.v_max_pu), outside_pu, strict=True
        ):
            if beyond_pu.max() > 1e-9:
                unmet[name] = (
                    f"The voltage limit {name} = {limit_pu:g} cannot be met: bus "
                    f"{self._site.bus_names[beyond_pu.argmax()]} is {beyond_pu.max():.4f} p.u. beyond it. "
                    "Widen the limit, or change source_vm_pu."
                )
        return unmet
