"""The dispatch problem, and the six criteria of a schedule.

A schedule is [vehicles, hours] of whole rate steps: positive charges.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cosim.agents.visits import VehicleSpec
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats, Records
from cosim.methods.smartpark.options import ParkOptions, RatePrices
from cosim.optimisation.fleet import Vehicles
from cosim.optimisation.outlook import Outlook
from cosim.optimisation.stores import StoreLimits

Moves = NDArray[np.int8]
CRITERIA = ("cost", "battery_use_percent", "peak_kw", "extreme_gap", "sharpe_cost", "sharpe_peak")
SIGNS = np.array([1, 1, 1, 1, -1, -1])
"""Times these, every criterion is minimised."""
_TABLE_1 = {"worst": (98, 0, 98), "best": (0, 98, 0), "neutral": (49, 49, 49)}
_TIE = 1e-7
"""Of a criterion's size. Sums of the same moves in another order differ by rounding."""
_LEAST_VOLATILITY = 1e-3
"""Of the reference's value. It keeps a Sharpe ratio finite where nothing is uncertain."""


@dataclass(frozen=True)
class Cases:
    """Arrays are [cases, hours]: the one planned on, the worst, the best, then the random ones."""

    net_kw: Floats
    buy: Floats
    sell: Floats

    @classmethod
    def from_quantiles(cls, quantiles: list[Floats], options: ParkOptions, rng: np.random.Generator) -> Cases:
        """Of consumption, production, the buying and the selling price, each [99, hours]."""
        named = [_TABLE_1[case] for case in (options.case, "worst", "best")]
        used, made, priced = np.vstack([named, rng.integers(0, 99, (options.random_cases, 3))]).T
        return cls(quantiles[0][used] - quantiles[1][made], quantiles[2][priced], quantiles[3][priced])


def best_of_each(points: Floats) -> list[int]:
    """The row that is best in each criterion. Ties are broken by the other criteria, in their order."""
    margins = _TIE * np.abs(points).max(axis=0)
    best = []
    for first in range(points.shape[1]):
        rows = np.arange(len(points))
        for column in (first, *range(points.shape[1])):
            rows = rows[points[rows, column] <= points[rows, column].min() + margins[column]]
        best.append(int(rows[0]))
    return best


def check_names(options: ParkOptions, specs: Sequence[VehicleSpec]) -> None:
    """Refuse prices for a table of vehicles that does not exist."""
    names = [spec.name for spec in specs]
    unknown = options.prices.keys() - names
    if unknown:
        name = min(unknown)
        raise InputError(f"prices.{name}: no table of vehicles has this name. {suggestion(name, names)}")


@dataclass(frozen=True)
class Park:
    """The tables are [vehicles, moves], from the fastest discharge to the fastest charge."""

    cases: Cases
    limits: StoreLimits
    efficiency: Floats
    capacity_kwh: Floats
    power_kw: Floats
    price: Floats
    trimmed_kwh: float
    """What was cut from targets that the rates cannot reach."""

    @classmethod
    def of(cls, specs: list[VehicleSpec], stays: Records, cases: Cases, options: ParkOptions) -> Park:
        """`stays` are in whole hours from the start of the plan."""
        hours = cases.buy.shape[1]
        rates = options.rates
        charge_kw, discharge_kw, efficiency, capacity_kwh, min_soc = np.array(
            [(s.charger_kw, s.v2g_kw, s.efficiency, s.capacity_kwh, s.min_soc) for s in specs]
        ).T
        stays, who = stays.copy(), stays["vehicle"]
        stay_h = stays["deadline_h"] - stays["arrival_h"]
        wanted_kwh = stays["target_kwh"] - stays["energy_kwh"]
        stays["deadline_h"] = np.minimum(stays["deadline_h"], hours)
        planned_h = stays["deadline_h"] - stays["arrival_h"]
        wanted_kwh = np.maximum(wanted_kwh, 0) * planned_h / stay_h  # a stay beyond the horizon gets its share by then
        ceiling_kwh = np.where([s.charge_past_target for s in specs], capacity_kwh, 0)
        step_kwh = (charge_kw * efficiency / rates)[who]
        room_kwh = np.maximum(capacity_kwh[who] - stays["energy_kwh"], 0)
        steps = np.minimum(np.ceil(wanted_kwh / step_kwh - 1e-9), np.minimum(room_kwh // step_kwh, rates * planned_h))
        trimmed_kwh = np.maximum(wanted_kwh - steps * step_kwh, 0)
        exact_kwh = np.minimum(stays["target_kwh"], stays["energy_kwh"] + wanted_kwh) - trimmed_kwh
        stays["target_kwh"] = stays["energy_kwh"] + steps * step_kwh
        outlook = Outlook(np.arange(hours + 1), 1.0, np.empty((hours, 0)), np.empty((hours, 0)), np.ones(hours), stays)
        cars = Vehicles(charge_kw, discharge_kw, efficiency, min_soc * capacity_kwh, ceiling_kwh)
        limits = cars.limits(outlook, whole_stays=True)[0]
        # Rounding the target up to a whole step only makes room. The floor is the target itself.
        stays["target_kwh"] = exact_kwh
        floors = cars.limits(outlook, whole_stays=True)[0]
        limits.low_kwh = floors.low_kwh
        limits.taken_low_kwh = floors.taken_low_kwh
        shares = np.arange(-rates, rates + 1) / rates
        prices = [options.prices.get(spec.name, RatePrices()) for spec in specs]
        return cls(
            cases,
            limits,
            efficiency,
            capacity_kwh,
            shares * np.where(shares > 0, charge_kw[:, None], discharge_kw[:, None]),
            np.array([np.append(p.by_rate("discharge", rates)[:0:-1], p.by_rate("charge", rates)) for p in prices]),
            float(trimmed_kwh.sum()),
        )

    @property
    def rates(self) -> int:
        return self.price.shape[1] // 2

    @cached_property
    def stored_kwh(self) -> Floats:
        efficiency = self.efficiency[:, None]
        return self.power_kw * np.where(self.power_kw > 0, efficiency, 1 / efficiency)

    @cached_property
    def use_percent(self) -> Floats:
        return 100 * np.abs(self.stored_kwh) / self.capacity_kwh[:, None]

    def look_up(self, table: Floats, moves: Moves) -> Floats:
        return table[np.arange(len(table))[:, None], moves + self.rates]

    def energy_kwh(self, moves: Moves) -> tuple[Floats, Floats]:
        """At the end of each hour: what each vehicle holds while it stays, and what it leaves with."""
        change_kwh = self.look_up(self.stored_kwh, moves) + self.limits.brought_kwh
        leaves = self.limits.taken_high_kwh > 0
        energy_kwh = change_kwh.copy()
        for hour in range(1, moves.shape[1]):
            energy_kwh[:, hour] += energy_kwh[:, hour - 1] * ~leaves[:, hour - 1]
        return energy_kwh * ~leaves, energy_kwh * leaves

    def outcomes(self, moves: Moves) -> tuple[Floats, Floats]:
        """The cost and the peak exchange of many schedules, each [schedules, cases]."""
        cases = self.cases
        grid_kw = self.look_up(self.power_kw, moves).sum(axis=1)[:, None] + self.cases.net_kw
        bill = (grid_kw * np.where(grid_kw > 0, cases.buy, cases.sell)).sum(axis=2)
        return bill + self.look_up(self.price, moves).sum(axis=(1, 2))[:, None], np.abs(grid_kw).max(axis=2)

    def criteria(self, moves: Moves, reference: Moves) -> Floats:
        """[schedules, 6], times `SIGNS`, from the decisions alone. The reference is the cheapest of least use."""
        (cost, peak_kw) = self.outcomes(moves)
        references = self.outcomes(reference[None])
        sharpe = [
            (base[0, 0] - own[:, 0]) / np.maximum(own[:, 3:].std(axis=1), _LEAST_VOLATILITY * (abs(base[0, 0]) or 1))
            for own, base in zip((cost, peak_kw), references, strict=True)
        ]
        use = self.look_up(self.use_percent, moves).sum(axis=(1, 2))
        return np.column_stack([cost[:, 0], use, peak_kw[:, 0], np.abs(cost[:, 1] - cost[:, 2]), *sharpe]) * SIGNS
