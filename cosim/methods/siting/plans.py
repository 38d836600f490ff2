"""One storage unit, its daily course, and the four objectives of a plan.

A plan is a row of booleans: whether each allowed bus gets a unit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Efficiency, NonNegative, Positive, Spec
from cosim.networks.flow import Flow
from cosim.networks.grid import Grid

OBJECTIVES = ("losses_kwh", "voltage_deviation_pu", "annual_cost", "benefit")
SIGNS = np.array([1, 1, 1, -1])
NO_SOLUTION = 1e12
_MOST_CELLS = 2_000_000


class StorageUnit(Spec):
    """The storage unit that a bus may get."""

    capacity_kwh: Positive = 23.166
    """The energy that it takes in once a day."""
    power_kw: Positive = 23.166
    """Its charging power. It discharges for as long as it charged."""
    efficiency: Efficiency = 0.9
    """The share of that energy that it gives back."""
    capital_cost: NonNegative = 25_561.80
    """The price of its cells and converter."""
    discount_rate: NonNegative = 0.08
    """The yearly rate of interest on that price."""
    life_years: Positive = 15.0
    """The time over which that price is repaid."""

    @property
    def annual_cost(self) -> float:
        rate = self.discount_rate
        return self.capital_cost * (rate / (1 - (1 + rate) ** -self.life_years) if rate else 1 / self.life_years)

    def shares(self, signal: Floats) -> Floats:
        """Of full power in each step of a day: charging where the signal is lowest, and discharging where highest."""
        steps = self.capacity_kwh / self.power_kw * len(signal) / 24
        filling = np.clip(steps - np.arange(len(signal)), 0, 1)
        shares = np.empty(len(signal))
        shares[signal.argsort(kind="stable")] = filling - filling[::-1]
        return np.where(np.abs(shares) > 1e-9, shares, 0)


@dataclass(frozen=True)
class SitingDay:
    """One day of the feeder, on which any choice of buses can be judged."""

    grid: Grid
    background: tuple[Floats, Floats, Floats]
    """The arguments of `grid.solve` without storage."""
    buses: NDArray[np.int64]
    unit: StorageUnit
    shares: Floats
    price: Floats
    premium_per_kwh: float

    @cached_property
    def unit_kw(self) -> Floats:
        return self.unit.power_kw * self.shares * np.where(self.shares < 0, self.unit.efficiency, 1)

    @cached_property
    def _resting(self) -> Floats:
        """Steps in which storage rests are the same in every plan, so they are solved once."""
        return self._sums(self.grid.solve(*self.background))[self.shares == 0].sum(axis=0)

    def _sums(self, flow: Flow) -> Floats:
        return np.column_stack([flow.losses_kw, np.square(flow.vm_pu[:, self.grid.energised] - 1).mean(axis=1)])

    def snapshots(self, plans: NDArray, steps: NDArray[np.int64]) -> tuple[Floats, Floats, Floats]:
        p_kw, q_kvar, load_scale = (np.concatenate([part[steps]] * len(plans)) for part in self.background)
        p_kw[:, self.buses] += (plans[:, None] * self.unit_kw[steps, None]).reshape(len(p_kw), -1)
        return p_kw, q_kvar, load_scale

    def objectives(self, plans: NDArray) -> Floats:
        """[plans, 4], times `SIGNS`. A plan without a power-flow solution is worst in all."""
        active = np.flatnonzero(self.shares)
        step_hours = 24 / len(self.shares)
        parts = np.array_split(
            plans, min(1 + len(plans) * len(active) * len(self.grid.bus_names) // _MOST_CELLS, len(plans))
        )
        sums = np.vstack([self._sums(self.grid.solve(*self.snapshots(part, active))) for part in parts])
        losses_kw, squares = (sums.reshape(len(plans), -1, 2).sum(axis=1) + self._resting).T
        earned = -step_hours * self.unit_kw @ (self.price + self.premium_per_kwh * (self.shares < 0))
        units = plans.sum(axis=1)
        points = np.column_stack(
            [
                losses_kw * step_hours,
                np.sqrt(squares / len(self.shares)),
                units * self.unit.annual_cost,
                -units * earned,
            ]
        )
        return np.where(np.isnan(points).any(axis=1, keepdims=True), NO_SOLUTION, points)
