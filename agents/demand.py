"""Loads: the network's own and those a scenario adds. They follow series, and no policy moves them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import acos, tan

import numpy as np
from numpy.typing import NDArray

from cosim.agents.compiling import Floats
from cosim.agents.spec import Efficiency, NonNegative, Placed

STANDARD_SERIES = ("price", "sell_price", "load", "pv")
PRICE, SELL_PRICE, LOAD = range(3)


class LoadSpec(Placed):
    """A constant-power load, on top of the network's own."""

    peak_kw: NonNegative
    """Its power when its profile is 1."""
    profile: str = "load"
    """The series that shapes it."""
    power_factor: Efficiency = 1.0
    """Lagging."""


@dataclass(frozen=True)
class Demand:
    """Turns values of the series, [..., series], into demand at the buses, [..., buses]."""

    series_names: tuple[str, ...]
    energised: NDArray[np.bool_]
    network_kw: Floats
    """The network's own loads when the load series is 1."""
    network_scale: float
    generation_kw: Floats
    """The network's own generators at their stated output."""
    generation_follows_load: bool
    generation_scale: float
    added_kva: NDArray[np.complex128]
    """[series, buses]: the added loads when their series is 1."""

    @staticmethod
    def tabulate(
        loads: Sequence[tuple[LoadSpec, int]], series_names: Sequence[str], buses: int
    ) -> NDArray[np.complex128]:
        added_kva = np.zeros((len(series_names), buses), dtype=complex)
        for spec, bus in loads:
            kva = spec.peak_kw * complex(1, tan(acos(spec.power_factor)))
            added_kva[series_names.index(spec.profile), bus] += kva
        return added_kva

    def load_scale(self, values: Floats) -> Floats:
        return values[..., LOAD] * self.network_scale

    def load_kw(self, values: Floats) -> Floats:
        """All loads at nominal voltage, served or not."""
        return values[..., LOAD, None] * self.network_kw + values @ self.added_kva.real

    def _generation_share(self, values: Floats) -> Floats:
        following = self.load_scale(values) if self.generation_follows_load else np.ones(values.shape[:-1])
        return following * self.generation_scale

    def own_load_kw(self, values: Floats) -> Floats:
        """The loads less the network's own generators, without losses."""
        return self.served_kw(values) - self._generation_share(values) * self.generation_kw[self.energised].sum()

    def net_kw(self, values: Floats) -> Floats:
        """The same by bus."""
        return (self.load_kw(values) - self._generation_share(values)[..., None] * self.generation_kw) * self.energised

    def on_top_of_network(self, values: Floats) -> tuple[Floats, Floats | None]:
        """The active and reactive demand that the network model itself does not hold."""
        p_kw = values @ self.added_kva.real
        if self.generation_follows_load or self.generation_scale != 1:
            p_kw += (1 - self._generation_share(values))[..., None] * self.generation_kw
        return p_kw, values @ self.added_kva.imag if self.added_kva.imag.any() else None

    def served_kw(self, values: Floats) -> Floats:
        """The total load that the grid reaches."""
        per_series = self.added_kva.real[:, self.energised].sum(axis=1)
        per_series[LOAD] += self.network_kw[self.energised].sum()
        return values @ per_series

    def customer_share(self) -> Floats:
        """Networks do not say how many customers a bus has, so its share of the load stands in."""
        nominal_kw = np.maximum(self.network_kw + self.added_kva.real.sum(axis=0), 0)
        return nominal_kw / nominal_kw.sum() if nominal_kw.any() else nominal_kw
