"""The feeder as a policy may try things on it. Nothing that is tried reaches the run."""

from dataclasses import dataclass, fields
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.demand import Demand
from cosim.errors import InputError
from cosim.foundation.arrays import Flags, Floats
from cosim.networks.dc_flow import ShiftFactors, shift_factors
from cosim.networks.grid import Grid
from cosim.networks.sensitivity import Sensitivity, sensitivity

_Snapshots: TypeAlias = tuple[Floats, Floats | None, Floats]
"""The arguments of `Grid.solve`, with any leading axes."""


@dataclass(frozen=True)
class TrialFlow:
    """A solved AC power flow. Every figure is NaN where there is no solution."""

    vm_pu: Floats
    """The voltage at each bus. NaN at a bus without supply."""
    loading_percent: Floats
    """The current in each rated branch, over its rating."""
    losses_kw: Floats
    """The feeder's losses."""
    import_kw: Floats
    """What the feeder draws from the grid, losses included."""
    converged: Flags
    """Whether there is a solution."""


class FeederModel:
    """Arguments end with an axis over the series or the buses. Any axes before that broadcast, and lead each result."""

    def __init__(self, grid: Grid, demand: Demand, moves_taps: bool) -> None:
        self._grid = grid
        self._demand = demand
        self._moves_taps = moves_taps

    def __deepcopy__(self, memo: object) -> "FeederModel":
        return self  # nothing changes it

    @property
    def energised(self) -> Flags:
        """Whether a source reaches each bus."""
        return _read_only(self._grid.energised)

    @property
    def branch_names(self) -> tuple[str, ...]:
        """The lines, transformers and switches that have a rating, as `results.branch_risk()` names them."""
        return self._grid.branch_names

    @property
    def rating_kva(self) -> Floats:
        """What each of them carries at its rated current and nominal voltage."""
        return _read_only(self._grid.rating_kva)

    @property
    def moves_taps(self) -> bool:
        """Whether regulators answer the load. A power flow always holds their taps still."""
        return self._moves_taps

    def flow(self, series: ArrayLike, p_kw: ArrayLike = 0.0, q_kvar: ArrayLike = 0.0) -> TrialFlow:
        """The power flow of `site.demand_kw(series)`, with these by bus in place of all devices."""
        return self._flow(self._background(series), p_kw, q_kvar)

    def sensitivity(
        self,
        series: ArrayLike,
        p_kw: ArrayLike = 0.0,
        q_kvar: ArrayLike = 0.0,
        *,
        kw_buses: ArrayLike = (),
        kvar_buses: ArrayLike = (),
    ) -> Sensitivity:
        """How that flow moves with one more kW at each of `kw_buses`, then one more kvar at each of `kvar_buses`."""
        return self._sensitivity(self._background(series), p_kw, q_kvar, kw_buses, kvar_buses)

    def regulated(self, series: ArrayLike, p_kw: ArrayLike = 0.0, q_kvar: ArrayLike = 0.0) -> "FeederModel":
        """The feeder once its regulators have answered one such flow."""
        if not self._moves_taps:
            return self
        shape, snapshots = self._rows(self._background(series), p_kw, q_kvar)
        if prod(shape) != 1:
            raise ValueError(f"regulators answer one power flow, and {prod(shape)} are given. Give one row.")
        return self._on(self._grid.regulated(*snapshots))

    def shift_factors(self) -> ShiftFactors:
        """The DC model: `factors`, [branches, buses], is the flow for a kW of demand. Also `limit_kw` and `names`."""
        circuit = getattr(self._grid.solver, "circuit", None)
        if circuit is None:
            raise InputError("this network has no DC model. Use a balanced one that the fast power flow can represent.")
        return shift_factors(circuit, self._grid.bus_names)

    def _on(self, grid: Grid) -> "FeederModel":
        return FeederModel(grid, self._demand, self._moves_taps)

    def _background(self, series: ArrayLike) -> _Snapshots:
        values = checked_series(series, self._demand)
        return *self._demand.on_top_of_network(values), self._demand.load_scale(values)

    def _rows(self, base: _Snapshots, p_kw: ArrayLike, q_kvar: ArrayLike) -> tuple[tuple[int, ...], Any]:
        """The leading axes, and the sums as arguments of `Grid.solve`, with a row for each of their entries."""
        base_kw, base_kvar, load_scale = base
        kw = base_kw + self._by_bus("p_kw", p_kw)
        kvar = self._by_bus("q_kvar", q_kvar) + (0.0 if base_kvar is None else base_kvar)
        *leading, buses = shape = np.broadcast_shapes(kw.shape, kvar.shape)
        by_load = np.shape(load_scale)[base_kw.ndim - 1 :]  # loads that depend on the voltage each have a scale
        rows = (
            np.broadcast_to(kw, shape).reshape(-1, buses).copy(),
            np.broadcast_to(kvar, shape).reshape(-1, buses).copy(),
            np.broadcast_to(load_scale, (*leading, *by_load)).reshape(-1, *by_load).copy(),
        )
        return tuple(leading), rows

    def _by_bus(self, name: str, given: ArrayLike) -> Floats:
        values = np.asarray(given, dtype=float)
        buses = len(self._grid.bus_names)
        if values.shape[-1:] != (buses,) and (values.ndim or (values != 0 and buses > 1)):
            raise ValueError(
                f"{name} has the shape {values.shape}. Give one number for each of the {buses} buses, "
                "as its last axis. view.by_bus adds up devices' numbers."
            )
        return values

    def _flow(self, base: _Snapshots, p_kw: ArrayLike, q_kvar: ArrayLike) -> TrialFlow:
        leading, rows = self._rows(base, p_kw, q_kvar)
        flow = self._grid.solve(*rows)
        return TrialFlow(*(_unfolded(getattr(flow, field.name), leading) for field in fields(TrialFlow)))

    def _sensitivity(
        self, base: _Snapshots, p_kw: ArrayLike, q_kvar: ArrayLike, kw_buses: ArrayLike, kvar_buses: ArrayLike
    ) -> Sensitivity:
        active = self._positions("kw_buses", kw_buses)
        reactive = self._positions("kvar_buses", kvar_buses)
        leading, rows = self._rows(base, p_kw, q_kvar)
        each = [
            sensitivity(self._grid, kw, kvar, scale, active, reactive) for kw, kvar, scale in zip(*rows, strict=True)
        ]
        stacked = (np.array([getattr(one, field.name) for one in each]) for field in fields(Sensitivity))
        return Sensitivity(*(_unfolded(figures, leading) for figures in stacked))

    def _positions(self, name: str, given: ArrayLike) -> np.ndarray:
        """A batched view repeats the devices' buses for each world, so equal rows count as one."""
        rows = np.atleast_2d(given)
        if not rows.size:
            return np.empty(0, dtype=np.int64)
        buses = len(self._grid.bus_names)
        is_one_list = rows.ndim == 2 and (rows == rows[0]).all()
        if rows.dtype.kind not in "iu" or not is_one_list or rows.min() < 0 or rows.max() >= buses:
            raise ValueError(
                f"{name} must be one list of positions in site.bus_names, from 0 to {buses - 1}, "
                "such as view.batteries.bus."
            )
        return rows[0]


def checked_series(series: ArrayLike, demand: Demand) -> Floats:
    """Compiled code reads these, and checks no index."""
    values = np.asarray(series, dtype=float)
    count = len(demand.series_names)
    if values.shape[-1:] != (count,):
        raise ValueError(
            f"series has the shape {values.shape}. Its last axis must run over the {count} of site.series_names, "
            "as in view.series and view.forecast_series."
        )
    return values


def _unfolded(by_row: np.ndarray, leading: tuple[int, ...]) -> Any:
    return by_row.reshape((*leading, *by_row.shape[1:]))[()]


def _read_only(values: np.ndarray) -> np.ndarray:
    """A copy, as the run reads the original."""
    shown = values.copy()
    shown.setflags(write=False)
    return shown
