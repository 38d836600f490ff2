"""The MILP of one day. Every rule that can make a day infeasible has a name, and a row for each slot."""

from collections import defaultdict
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import pyomo.core as pyo

from cosim.foundation.arrays import Floats
from cosim.methods.commitment.day import Day, Unit
from cosim.networks.dc_flow import ShiftFactors
from cosim.optimisation.linear_form import LinearForm, Places
from cosim.optimisation.stores import store_block


@dataclass(frozen=True)
class Rule:
    """The rows that state one limit. A physical one is never dropped."""

    name: str
    physical: bool
    """Whether the devices would enforce it even if a plan did not."""
    rows: Places
    slots: np.ndarray


class CommitmentModel:
    """The program of one day."""

    def __init__(self, day: Day, lines: ShiftFactors, grid_kw: float | None) -> None:
        self._day = day
        self._slots = range(len(day.hours))
        self.model = model = pyo.ConcreteModel()
        units = range(len(day.units))
        plants = range(len(day.plants))
        slots = self._slots
        model.stores = store_block(day.efficiency.tolist(), day.hours.tolist())
        model.on = pyo.Var(units, slots, domain=pyo.Binary)
        model.started, model.stopped = (pyo.Var(units, slots, bounds=(0, 1)) for _ in range(2))
        model.thermal_kw = pyo.Var(units, slots, bounds=(0, None))
        model.fed_kw = pyo.Var(plants, slots, bounds=lambda _, plant, t: (0, day.available_kw[plant, t]))
        ratings_kw = sum(unit.spec.capacity_kw for unit in day.units) + day.available_kw.sum(axis=0)
        most_kw = (
            np.abs(day.demand_kw).sum(axis=0) + ratings_kw + (day.limits.charge_kw + day.limits.discharge_kw).sum(0)
        )
        model.bought_kw, model.sold_kw = (pyo.Var(slots, bounds=lambda _, t: (0, most_kw[t])) for _ in range(2))
        model.rows = pyo.ConstraintList()
        self._named: defaultdict[tuple[str, bool], list[tuple[int, int]]] = defaultdict(list)

        for number, unit in enumerate(day.units):
            self._commit(number, unit)
        self._ramp_plants()
        self._tighten_stores()
        for floor in day.floors:
            high_kwh = None if floor.high_kwh == inf else floor.high_kwh
            self._add(
                (floor.low_kwh, model.stores.energy_kwh[floor.store, floor.slot], high_kwh), floor.name, floor.slot
            )
        self._connect(lines, grid_kw)

        self.form = LinearForm(model)
        rows = self.form.places(model.rows)
        self.rules = [
            Rule(name, physical, rows[[row for row, _ in entries]], np.array([slot for _, slot in entries]))
            for (name, physical), entries in self._named.items()
        ]
        weights, constants = zip(*map(self.form.coefficients, self._objectives()), strict=True)
        self.objectives = np.array(weights)
        self.constants = np.array(constants)

    def _add(self, row: Any, name: str = "", slot: int = 0, physical: bool = False) -> None:
        if name:
            self._named[name, physical].append((len(self.model.rows), slot))
        self.model.rows.add(row)

    def _commit(self, u: int, unit: Unit) -> None:
        model = self.model
        spec = unit.spec
        hours = self._day.hours
        starts_h = np.cumsum(hours) - hours
        full_kw = spec.capacity_kw
        of = f"of '{unit.name}'"
        for t in self._slots:
            on = model.on[u, t]
            output = model.thermal_kw[u, t]
            self._add(on - (model.on[u, t - 1] if t else unit.running) == model.started[u, t] - model.stopped[u, t])
            self._add(output <= full_kw * unit.live * on, f"the capacity {of}", t, True)
            self._add(output >= spec.min_kw * on, f"the minimum output {of}", t, True)
            for state, changes, least_h, word in (
                (on, model.started, spec.min_up_hours, "up"),
                (1 - on, model.stopped, spec.min_down_hours, "down"),
            ):
                self._add(changes[u, t] <= state)
                recent = [changes[u, s] for s in range(t + 1) if starts_h[t] - starts_h[s] < least_h - 1e-9]
                carried = unit.live and (word == "up") == unit.running and starts_h[t] < unit.locked_hours - 1e-6
                if carried or len(recent) > 1:
                    self._add(sum(recent) + int(carried) <= state, f"the minimum {word} time {of}", t, True)
            if t == 0:
                self._add(output >= unit.reach_kw[0] * on, f"the ramp limits {of}", t, True)
                self._add(output <= unit.reach_kw[1], f"the ramp limits {of}", t, True)
                continue
            rise = output - model.thermal_kw[u, t - 1]
            steady = on - model.started[u, t]
            for sign, ramp_kw, exempt in ((1, spec.ramp_up_kw, model.started), (-1, spec.ramp_down_kw, model.stopped)):
                if ramp_kw:
                    row = sign * rise <= ramp_kw * hours[t - 1] * steady + full_kw * exempt[u, t]
                    self._add(row, f"the ramp limits {of}", t, True)

    def _ramp_plants(self) -> None:
        fed_kw = self.model.fed_kw
        for p, (name, terms) in enumerate(self._day.plants):
            for t in self._slots[1:] if terms.ramp_up_kw or terms.ramp_down_kw else []:
                row = terms.ramp_down_kw and -terms.ramp_down_kw, fed_kw[p, t] - fed_kw[p, t - 1], terms.ramp_up_kw
                self._add(row, f"the ramp limits of '{name}'", t)

    def _tighten_stores(self) -> None:
        """A store goes one way in a slot, so each way alone must fit. This only speeds the solver up."""
        day = self._day
        stores = self.model.stores
        for s, t in np.argwhere(day.limits.discharge_kw[:, 1:] > 0).tolist():
            (charging, discharging) = day.efficiency[s]
            before = stores.energy_kwh[s, t]
            hours = day.hours[t + 1]
            self._add(before + hours * charging * stores.charge_kw[s, t + 1] <= day.limits.high_kwh[s, t + 1])
            self._add(before - hours / discharging * stores.discharge_kw[s, t + 1] >= day.limits.low_kwh[s, t + 1])

    def _connect(self, lines: ShiftFactors, grid_kw: float | None) -> None:
        """The power balance, and the line limits that some dispatch could break."""
        model = self.model
        day = self._day
        stores = self.model.stores
        factors = np.where(np.abs(lines.factors) > 1e-9, lines.factors, 0)[:, day.bus]
        full_kw = np.outer([unit.spec.capacity_kw for unit in day.units], np.ones(len(day.hours)))
        swing_kw = np.vstack([full_kw, day.available_kw, np.maximum(day.limits.charge_kw, day.limits.discharge_kw)])
        base_kw = lines.factors @ day.demand_kw
        at_risk = np.abs(base_kw) + np.abs(factors) @ swing_kw > lines.limit_kw[:, None]
        for t in self._slots:
            drawn = [-model.thermal_kw[u, t] for u in range(len(day.units))]
            drawn += [-model.fed_kw[p, t] for p in range(len(day.plants))]
            drawn += [stores.charge_kw[s, t] - stores.discharge_kw[s, t] for s in range(len(day.efficiency))]
            imported = model.bought_kw[t] - model.sold_kw[t]
            self._add(imported == day.demand_kw[:, t].sum() + sum(drawn))
            if grid_kw is not None:
                name = f"the grid limit of {grid_kw:g} kW" if grid_kw else "the power balance"
                self._add((-grid_kw, model.bought_kw[t] + model.sold_kw[t], grid_kw), name, t)
            for line in np.flatnonzero(at_risk[:, t]):
                moved = [
                    factor * kw
                    for factor, kw, on in zip(factors[line], drawn, swing_kw[:, t], strict=True)
                    if factor * on
                ]
                if moved:
                    limit_kw = lines.limit_kw[line]
                    self._add(
                        (-limit_kw, base_kw[line, t] + sum(moved), limit_kw),
                        f"the limit of line {lines.names[line]}",
                        t,
                    )

    def _objectives(self) -> list[Any]:
        """The system's profit, the owners' profit and renewable energy."""
        model = self.model
        day = self._day
        stores = self.model.stores
        system = owners = renewable = 0
        for t, hours in enumerate(day.hours):
            for s in range(len(day.efficiency)):
                owners += hours * (day.sell[t] * stores.discharge_kw[s, t] - day.buy[t] * stores.charge_kw[s, t])
            for p, (_, terms) in enumerate(day.plants):
                renewable += hours * model.fed_kw[p, t]
                system -= hours * terms.cost_per_kwh * model.fed_kw[p, t]
            for u, spec in enumerate(unit.spec for unit in day.units):
                system -= hours * (spec.cost_per_kwh * model.thermal_kw[u, t] + spec.cost_per_hour * model.on[u, t])
                system -= spec.start_cost * model.started[u, t]
            system += hours * (
                day.buy[t] * (day.demand_kw[:, t].sum() - model.bought_kw[t]) + day.sell[t] * model.sold_kw[t]
            )
        return [system - owners, owners, renewable]

    def sides(self, rows: Places) -> tuple[Floats, Floats]:
        return self.form.row_lower[rows], self.form.row_upper[rows]
