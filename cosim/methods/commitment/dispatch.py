"""The payoff table, the min-max compromise, and the reason why a day has no schedule."""

from dataclasses import dataclass
from math import inf

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.methods.commitment.day import Day
from cosim.methods.commitment.model import CommitmentModel, Rule
from cosim.methods.commitment.options import CommitmentOptions
from cosim.networks.dc_flow import ShiftFactors
from cosim.optimisation.linear_form import Places
from cosim.optimisation.program import Program, Solution
from cosim.optimisation.stores import keep_one_way

_NO_RANGE = 1e-5
"""Of an objective's size."""
_PAYOFF_NODES = 300
"""Many ways of wasting energy tie for the system's profit, and telling them apart takes minutes."""
_DISPATCH_NODES = 1000
_COMPROMISE_GAP = 0.01
"""Of the gap. The two profits trade almost one for one, so a sum that is nearly the best can split them far off."""
_TIE_GAP = 0.05
"""Ties only set the scales, so they need no precision."""


@dataclass(frozen=True)
class Dispatch:
    """Arrays are [devices, slots]."""

    payoff: Floats
    """Row i holds the three objectives where the i-th is maximised."""
    objectives: Floats
    thermal_kw: Floats
    fed_kw: Floats
    store_kw: Floats
    energy_kwh: Floats
    stopped_early: bool
    """Whether a limit cut the last solve short, which chooses the schedule."""

    @property
    def drawn_kw(self) -> Floats:
        """In the order of `Day.bus`."""
        return np.vstack([-self.thermal_kw, -self.fed_kw, self.store_kw])


@dataclass(frozen=True)
class Conflict:
    """Rules that cannot hold together, though any fewer of them can."""

    rules: list[Rule]
    sentence: str


class Commitment:
    """Solves one day for a compromise between its objectives, or finds the rules that conflict."""

    def __init__(self, day: Day, lines: ShiftFactors, options: CommitmentOptions) -> None:
        self._day = day
        self._options = options
        self._built = CommitmentModel(day, lines, options.grid_kw)
        self._rules = list(self._built.rules)
        model = self._built.model
        self._program = program = Program(self._built.form, time_limit_s=options.time_limit_s, gap=options.gap)
        day.limits.impose(program, model.stores)
        # The system earns the tariff on all that is charged, so it would gain from every simultaneous discharge.
        both = (day.limits.charge_kw > 0) & (day.limits.discharge_kw > 0)
        self._ways = [program.places(way)[both] for way in (model.stores.charge_kw, model.stores.discharge_kw)]
        self._directions = keep_one_way(program, *self._ways)
        keep_one_way(program, program.places(model.bought_kw), program.places(model.sold_kw))
        self._objectives = np.pad(
            self._built.objectives, ((0, 0), (0, len(program.cost) - len(self._built.form.lower)))
        )
        self._stopped_early = False

    def solve(self, rough_payoff: bool = False) -> Dispatch | Conflict | None:
        """None if a solve fails."""
        bests = []
        for weights in np.eye(3):
            best = (rough_payoff and self._roughly(weights)) or self._maximise(weights)
            if not best.found:
                return self._conflict() if best.status == "infeasible" else None
            bests.append(best)
        # An objective's optimum is seldom unique. The other two choose among its optima, so that the table is.
        sign = 1 if self._options.ties == "best" else -1
        scale = sign / self._spans(np.array([self._values(best) for best in bests]))
        bests = [self._maximise((1 - np.eye(3)[i]) * scale, best, holding=i) for i, best in enumerate(bests)]
        payoff = np.array([self._values(best) for best in bests])
        weights = np.array(self._options.weights) / sum(self._options.weights) / self._spans(payoff)
        chosen = self._maximise(weights, bests[int((payoff @ weights).argmax())])
        model = self._built.model
        return Dispatch(
            payoff,
            self._values(chosen),
            chosen[model.thermal_kw] * chosen[model.on].round(),
            np.maximum(chosen[model.fed_kw], 0),
            chosen[model.stores.charge_kw] - chosen[model.stores.discharge_kw],
            chosen[model.stores.energy_kwh],
            self._stopped_early,
        )

    def _roughly(self, weights: Floats) -> Solution | None:
        """With each store's direction rounded from a solve that leaves it open. None if that finds nothing."""
        self._program.set_integer(self._directions, False)
        relaxed = self._maximise(weights)
        self._program.set_integer(self._directions, True)
        if not relaxed.found:
            return None
        charging = relaxed[self._ways[0]] >= relaxed[self._ways[1]]
        self._program.set_bounds(self._directions, charging, charging)
        return solution if (solution := self._maximise(weights)).found else None

    def drop(self, rule: Rule) -> None:
        self._rules = [other for other in self._rules if other is not rule]
        self._program.set_sides(rule.rows, -inf, inf)

    def _values(self, solution: Solution) -> Floats:
        return self._objectives @ solution.values + self._built.constants

    def _spans(self, payoff: Floats) -> Floats:
        """An objective without a range is scaled by its size, so that it still counts and nothing divides by zero."""
        size = np.maximum(np.abs(payoff).max(axis=0), 1)
        return np.where(np.ptp(payoff, axis=0) > _NO_RANGE * size, np.ptp(payoff, axis=0), size)

    def _maximise(self, weights: Floats, start: Solution | None = None, holding: int | None = None) -> Solution:
        program = self._program
        size = self._program.size
        cost = -weights @ self._objectives
        unit = float(np.abs(cost[cost != 0]).mean()) if cost.any() else 1.0
        program.cost = cost / unit
        if start is None:  # a profit can be near zero, so its gap is a share of the revenue too
            program.set_options(
                mip_rel_gap=self._options.gap,
                mip_abs_gap=self._options.gap * abs(weights @ self._built.constants) / unit,
            )
        else:  # a share of the objectives' ranges
            share = self._options.gap * _COMPROMISE_GAP if holding is None else _TIE_GAP
            program.set_options(mip_rel_gap=0.0, mip_abs_gap=share / unit)
            if holding is not None:
                program.set_bounds(self._directions, *[start[self._directions].round()] * 2)
                held = self._objectives[holding] @ start.values
                program.add_cuts(np.arange(len(cost)), self._objectives[holding], lower=held - 1e-7 * (abs(held) + 1))
        final = start is not None and holding is None
        program.limit_nodes(self._most_nodes(for_payoff=not final))
        solution = program.solve(None if start is None else start.values)
        program.drop_cuts(size)
        program.set_bounds(self._directions, 0, 1)
        if start is None and solution.status == "failed":  # no schedule within the nodes
            program.limit_nodes(self._most_nodes(for_payoff=False))
            solution = program.solve()
        self._stopped_early = final and solution.status != "optimal"
        return start if start is not None and not solution.found else solution

    def _most_nodes(self, for_payoff: bool) -> int | None:
        if self._options.max_nodes is not None:
            return self._options.max_nodes
        if for_payoff:
            return _PAYOFF_NODES
        return _DISPATCH_NODES if self._options.time_limit_s is None else None

    def _conflict(self) -> Conflict:
        """A deletion filter: over whole rules, then over the slots of those that are left."""
        self._program.cost[:] = 0
        rules = [rule for rule in self._rules if self._is_needed(rule.rows)]
        parts = []
        for rule in rules:
            slots = [t for t in np.unique(rule.slots)[::-1] if self._is_needed(rule.rows[rule.slots == t])]
            hours = [f"{self._day.clock_h[t]:02.0f}:00" for t in sorted(slots)]
            when = f" (from {', '.join(hours) if len(hours) < 4 else f'{hours[0]} to {hours[-1]}'})"
            parts.append(rule.name + when * (len(rule.rows) > 1 and bool(hours)))
        for rule in self._rules:
            self._program.set_sides(rule.rows, *self._built.sides(rule.rows))
        listed = "; ".join(parts)
        alone = len(parts) == 1
        return Conflict(rules, f"No action meets {listed}." if alone else f"These cannot hold together: {listed}.")

    def _is_needed(self, rows: Places) -> bool:
        """Whether the day has a schedule without these rows. If not, they stay out."""
        self._program.set_sides(rows, -inf, inf)
        needed = self._program.solve().status != "infeasible"
        if needed:
            self._program.set_sides(rows, *self._built.sides(rows))
        return needed
