"""Good schedules in milliseconds: each vehicle in turn takes its best course, by dynamic programming.

It starts from a feasible schedule, and every course keeps its vehicle's limits.
"""

from dataclasses import astuple
from math import inf

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.foundation.compiling import compiled
from cosim.methods.smartpark.park import Moves, Park

_BINS = 440
"""Of the state of charge. Each keeps one exact value, and the default rates never put two in one."""
_PASSES = 6
_ROUNDING_KWH = 1e-7
_STEEP = 50.0


class Descent:
    """A local search for one weighting of the criteria."""

    def __init__(self, park: Park) -> None:
        self._park = park
        cases = park.cases
        self._cases = (cases.net_kw, cases.buy, cases.sell)
        self._limits = np.array(astuple(park.limits))
        self.dearest_kwh = float(np.abs(cases.buy).max() + park.price.max() / park.power_kw.max()) or 1.0

    def __call__(self, start: Moves | None, use_price: float, cap_kw: float = inf, gap_weight: float = 0.0) -> Moves:
        """Minimise the cost, plus a price on battery use, the extreme gap and any exchange beyond the cap."""
        park = self._park
        moves = self._eager() if start is None else start.copy()
        tables = park.power_kw, park.stored_kwh, park.price + use_price * park.use_percent
        weights = np.array([1.0, gap_weight, -gap_weight])
        penalty = _STEEP * (self.dearest_kwh * (1 + gap_weight) + use_price * 100 / park.capacity_kwh.min())
        _descend(moves, tables, self._limits, park.capacity_kwh, self._cases, weights, cap_kw, penalty)
        return moves

    def _eager(self) -> Moves:
        """Each vehicle charges as fast and as far as it may, which keeps every limit."""
        park = self._park
        limits = self._park.limits
        moves = np.zeros(limits.low_kwh.shape, np.int8)
        step_kwh = park.stored_kwh[:, park.rates + 1]
        energy_kwh = np.zeros(len(moves))
        for hour, room_kwh in enumerate((limits.high_kwh + limits.taken_high_kwh).T):
            energy_kwh += limits.brought_kwh[:, hour]
            moves[:, hour] = ((room_kwh - energy_kwh + _ROUNDING_KWH / 2) // step_kwh).clip(0, park.rates)
            moves[:, hour] *= limits.charge_kw[:, hour] > 0
            energy_kwh = (energy_kwh + moves[:, hour] * step_kwh) * (limits.taken_high_kwh[:, hour] == 0)
        return moves


@compiled
def _descend(
    moves: Moves,
    tables: tuple[Floats, Floats, Floats],
    limits: Floats,
    capacity_kwh: Floats,
    cases: tuple[Floats, Floats, Floats],
    weights: Floats,
    cap_kw: float,
    penalty: float,
) -> None:
    (power_kw, stored_kwh, price) = tables
    (net_kw, buy, sell) = cases
    (vehicles, hours) = moves.shape
    rest = price.shape[1] // 2
    fleet_kw = np.zeros(hours)
    cost = np.empty((hours, price.shape[1]))
    unchanged = 0
    for car in range(vehicles):
        fleet_kw += power_kw[car][moves[car] + rest]
    for turn in range(_PASSES * vehicles):
        car = turn % vehicles
        fleet_kw -= power_kw[car][moves[car] + rest]
        for hour in range(hours):
            for move in range(price.shape[1]):
                kw = power_kw[car, move]
                total = price[car, move]
                if move != rest and (kw == 0 or limits[0 if kw > 0 else 1, car, hour] == 0):
                    cost[hour, move] = inf
                    continue
                for case, weight in enumerate(weights):
                    grid_kw = net_kw[case, hour] + fleet_kw[hour] + kw
                    total += weight * grid_kw * (buy[case, hour] if grid_kw > 0 else sell[case, hour])
                over_kw = max(abs(net_kw[0, hour] + fleet_kw[hour] + kw) - cap_kw, 0.0)
                cost[hour, move] = total + penalty * over_kw * (1 + over_kw)  # the square spreads what must be over
        course = _best_course(cost, stored_kwh[car], limits[:, car], capacity_kwh[car], moves[car] + rest) - rest
        unchanged = unchanged + 1 if turn and (course == moves[car]).all() else 1
        moves[car] = course
        fleet_kw += power_kw[car][moves[car] + rest]
        if unchanged >= vehicles:
            return


@compiled
def _best_course(
    cost: Floats, stored_kwh: Floats, limits: Floats, capacity_kwh: float, present: np.ndarray
) -> np.ndarray:
    """`limits` holds the fields of `StoreLimits` for one vehicle. One that is away has no energy."""
    hours = len(cost)
    value = np.full((2, _BINS + 2), inf)
    energy_kwh = np.zeros((2, _BINS + 2))
    came = np.empty((hours, _BINS + 2, 2), np.int16)
    value[0, 0] = 0.0
    for hour in range(hours):
        now = hour % 2
        then = 1 - hour % 2
        leaves = limits[6, hour] > 0
        per_kwh = _BINS / capacity_kwh
        low = limits[5 if leaves else 2, hour] - _ROUNDING_KWH
        high = limits[6 if leaves else 3, hour] + _ROUNDING_KWH
        value[then] = inf
        for state in range(_BINS + 2):
            if value[now, state] == inf:
                continue
            for move, change_kwh in enumerate(stored_kwh):
                reached_kwh = energy_kwh[now, state] + limits[4, hour] + change_kwh
                if low <= reached_kwh <= high:
                    goal = 0 if leaves else int(reached_kwh * per_kwh + 0.5)
                    if value[now, state] + cost[hour, move] < value[then, goal]:
                        value[then, goal] = value[now, state] + cost[hour, move]
                        energy_kwh[then, goal] = 0.0 if leaves else reached_kwh
                        came[hour, goal, 0] = state
                        came[hour, goal, 1] = move
    course = np.empty(hours, np.int8)
    state = int(value[hours % 2].argmin())
    to_beat = 0.0
    for hour in range(hours):
        to_beat += cost[hour, present[hour]]
    if not value[hours % 2, state] < to_beat:  # two values in one bin can hide the best course, or every one
        return present.astype(np.int8)
    for hour in range(hours - 1, -1, -1):
        state, course[hour] = came[hour, state, 0], came[hour, state, 1]
    return course
