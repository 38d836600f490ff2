"""Demand that follows series, and that no policy moves: loads, and the network's own uncontrolled plant."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import acos, tan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.agents.placed import Placed
from cosim.foundation.arrays import Floats
from cosim.foundation.compiling import lean, piece
from cosim.foundation.spec import Efficiency, NonNegative

STANDARD_SERIES = ("price", "sell_price", "load", "pv")
PRICE, SELL_PRICE, LOAD = range(3)

Indices = NDArray[np.int64]


class LoadSpec(Placed):
    """A constant-power load, on top of the network's own."""

    peak_kw: NonNegative
    """Its power when its profile is 1."""
    profile: str = "load"
    """The series that shapes it."""
    power_factor: Efficiency = 1.0
    """Its power factor, which is lagging."""

    def series_used(self) -> dict[str, str]:
        return {"profile": self.profile}

    @property
    def peak_kvar(self) -> float:
        return self.peak_kw * tan(acos(self.power_factor))


class Term(NamedTuple):
    """A bus draws `size` times the series in `column`."""

    column: int
    bus: int
    size: float


@dataclass(frozen=True)
class Terms:
    """A sparse map from series to buses. Many buses share a series, so nothing here grows as steps times buses."""

    column: Indices
    bus: Indices
    size: Floats

    @classmethod
    def of(cls, terms: Iterable[Term] = ()) -> Terms:
        kept = [term for term in terms if term.size]
        return cls(
            column=np.array([term.column for term in kept], dtype=np.int64),
            bus=np.array([term.bus for term in kept], dtype=np.int64),
            size=np.array([term.size for term in kept], dtype=float),
        )

    def __len__(self) -> int:
        return len(self.size)

    def __add__(self, other: Terms) -> Terms:
        return Terms(
            column=np.append(self.column, other.column),
            bus=np.append(self.bus, other.bus),
            size=np.append(self.size, other.size),
        )

    def scaled(self, factor: float) -> Terms:
        return replace(self, size=self.size * factor)

    def by_bus(self, values: Floats, constant: Floats) -> Floats:
        """From [..., series] to [..., buses], on top of a `constant` for each bus."""
        rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
        drawn = np.empty((len(rows), len(constant)))
        _spread_rows(rows, self.column, self.bus, self.size, constant, drawn)
        return drawn.reshape(*values.shape[:-1], len(constant))

    def by_series(self, counted: NDArray[np.bool_], series: int) -> Floats:
        """What the `counted` buses draw together for each unit of each series."""
        return np.bincount(self.column, self.size * counted[self.bus], series).astype(float)


@dataclass(frozen=True)
class Power:
    """Active and reactive demand. Each may follow a series of its own."""

    kw: Terms
    kvar: Terms

    @classmethod
    def none(cls) -> Power:
        return cls(Terms.of(), Terms.of())

    @classmethod
    def of_loads(cls, loads: Sequence[tuple[LoadSpec, int]], series_names: Sequence[str]) -> Power:
        """From each load with its bus."""
        return cls(
            kw=Terms.of(Term(series_names.index(spec.profile), bus, spec.peak_kw) for spec, bus in loads),
            kvar=Terms.of(Term(series_names.index(spec.profile), bus, spec.peak_kvar) for spec, bus in loads),
        )

    def __add__(self, other: Power) -> Power:
        return Power(self.kw + other.kw, self.kvar + other.kvar)

    def scaled(self, factor: float) -> Power:
        return Power(self.kw.scaled(factor), self.kvar.scaled(factor))


@dataclass(frozen=True)
class Plant:
    """The network's own generators and storage, as far as they are not devices. Generation is negative."""

    profiled: Power
    following_kw: Terms
    """Generators that are scaled with the loads."""
    steady_kw: Floats
    """By bus, the rest."""
    correction_kva: NDArray[np.complex128]
    """By bus, the steady demand less the stated one, which the network model holds."""


@dataclass(frozen=True)
class Demand:
    """Turns values of the series, [..., series], into demand at the buses, [..., buses].

    While all of the network's loads follow the series `load`, the power flow scales them itself, and they stand in
    `network_kw`. Once any has a series of its own, they all stand in `own_loads`.
    """

    series_names: tuple[str, ...]
    leaders: Indices
    """For each series: itself if the scenario names it, else the named one that it moves with, or -1."""
    energised: NDArray[np.bool_]
    network_kw: Floats
    """By bus, when the series `load` is 1."""
    network_scale: float
    own_loads: Power
    voltage_dependent: Power
    """Those of `own_loads` that depend on the voltage, each as a bus of its own."""
    voltage_dependent_count: int
    added_loads: Power
    plant: Plant
    series_peaks: Floats
    """The value of each series at which the loads that follow it are at their peak."""
    loads_in_solver: bool = False
    """Whether all of `own_loads` reach the power flow through `load_scale` alone, as on an unbalanced feeder."""

    def with_loads_scaled(self, factor: float) -> Demand:
        return replace(
            self,
            network_kw=self.network_kw * factor,
            network_scale=self.network_scale * factor,
            own_loads=self.own_loads.scaled(factor),
            voltage_dependent=self.voltage_dependent.scaled(factor),
            added_loads=self.added_loads.scaled(factor),
            plant=replace(self.plant, following_kw=self.plant.following_kw.scaled(factor)),
        )

    def without_added_loads(self) -> Demand:
        return replace(self, added_loads=Power.none())

    @cached_property
    def all_loads_kw(self) -> Terms:
        """At nominal voltage, served or not."""
        scaled = Terms.of(Term(LOAD, bus, kw) for bus, kw in enumerate(self.network_kw.tolist()))
        return scaled + self.own_loads.kw + self.added_loads.kw

    @cached_property
    def _net_kw(self) -> Terms:
        return self.all_loads_kw + self.plant.profiled.kw + self.plant.following_kw

    @cached_property
    def _on_top(self) -> Power:
        following = Power(self.plant.following_kw, Terms.of())
        own_loads = Power.none() if self.loads_in_solver else self.own_loads
        return own_loads + self.added_loads + self.plant.profiled + following

    @cached_property
    def _correction_kw(self) -> Floats:
        return self.plant.correction_kva.real.copy()

    @cached_property
    def _correction_kvar(self) -> Floats | None:
        """None if there is no reactive demand on top of the network model at all."""
        kvar = self.plant.correction_kva.imag.copy()
        return kvar if kvar.any() or len(self._on_top.kvar) else None

    @cached_property
    def columns_in_use(self) -> set[int]:
        return {*self._net_kw.column.tolist(), *self._on_top.kvar.column.tolist()}

    def load_scale(self, values: Floats) -> Floats:
        """The third argument of `Grid.solve`: a factor, or the kVA of each load that depends on the voltage."""
        if not self.voltage_dependent_count:
            return values[..., LOAD] * self.network_scale
        nothing = np.zeros(self.voltage_dependent_count)
        loads = self.voltage_dependent
        return loads.kw.by_bus(values, nothing) + 1j * loads.kvar.by_bus(values, nothing)

    def load_kw(self, values: Floats) -> Floats:
        """All loads at nominal voltage, served or not."""
        return self.all_loads_kw.by_bus(values, np.zeros(len(self.energised)))

    def served_kw(self, values: Floats) -> Floats:
        """The total load that the grid reaches."""
        return values @ self.all_loads_kw.by_series(self.energised, len(self.series_names))

    def own_load_kw(self, values: Floats) -> Floats:
        """That load less the network's own uncontrolled plant, without losses."""
        moving_kw = values @ self._net_kw.by_series(self.energised, len(self.series_names))
        return moving_kw + self.plant.steady_kw[self.energised].sum()

    def net_kw(self, values: Floats) -> Floats:
        """The same by bus."""
        return self._net_kw.by_bus(values, self.plant.steady_kw) * self.energised

    def on_top_of_network(self, values: Floats) -> tuple[Floats, Floats | None]:
        """The active and reactive demand that the network model itself does not hold."""
        p_kw = self._on_top.kw.by_bus(values, self._correction_kw)
        if self._correction_kvar is None:
            return p_kw, None
        return p_kw, self._on_top.kvar.by_bus(values, self._correction_kvar)

    def customer_share(self) -> Floats:
        """Networks do not say how many customers a bus has, so its share of the loads' peaks stands in."""
        load_kw = np.maximum(self.load_kw(self.series_peaks), 0)
        return load_kw / load_kw.sum() if load_kw.any() else load_kw


@piece
def spread(values: Floats, column: Indices, bus: Indices, size: Floats, constant: Floats, drawn: Floats) -> None:
    """`Terms.by_bus` for one row of the series, into `drawn`."""
    for position in range(len(constant)):
        drawn[position] = constant[position]
    for term in range(len(size)):
        drawn[bus[term]] += values[column[term]] * size[term]


@lean
def _spread_rows(values: Floats, column: Indices, bus: Indices, size: Floats, constant: Floats, drawn: Floats) -> None:
    for step in range(len(values)):
        spread(values[step], column, bus, size, constant, drawn[step])
