"""The feeder as a policy may try things on it. Nothing that is tried reaches the run."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from math import nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.demand import Demand
from cosim.errors import InputError
from cosim.foundation.arrays import Flags, Floats
from cosim.networks.dc_flow import ShiftFactors, shift_factors
from cosim.networks.grid import Grid
from cosim.networks.sensitivity import Sensitivity, sensitivity

type _Snapshots = tuple[Floats, Floats | None, Floats]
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


@dataclass(frozen=True)
class Settled:
    """What taps, capacitors and inverters make of some rows."""

    flow: TrialFlow
    """The power flow of each row, once they have answered it."""
    withheld_kw: Floats
    """[rows, inverters]: the active power that their curves and kVA limits hold back."""
    feeder: Callable[[int], FeederModel]
    """For the number of a row, the feeder with that row's taps, and with its inverters on their curves."""


class FeederModel:
    """The feeder as a policy may solve it, for any demand. It is `site.feeder` and `view.feeder`.

    Arguments end with an axis over the series or the buses. Any axes before that broadcast, and lead each result.
    An argument of another shape raises `ValueError`.
    """

    def __init__(self, grid: Grid, demand: Demand, is_batched: bool = False) -> None:
        self._grid = grid
        self._demand = demand
        self._is_batched = is_batched

    def __deepcopy__(self, memo: object) -> FeederModel:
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
        """Whether tap changers or capacitors answer the load. A power flow always holds them still."""
        return self._grid.controls is not None

    @property
    def positions(self) -> dict[str, Any]:
        """By name, each of their taps, or how many steps are on. In a batch of worlds, each is [worlds, 1]."""
        controls = self._grid.controls
        if controls is None:
            return {}
        state = controls.stated(1) if self._grid.state is None else self._grid.state
        by_device = state["position"].T.copy()
        shown = by_device[:, :, None] if self._is_batched else by_device[:, 0].tolist()
        return dict(zip(controls.names, shown, strict=True))

    def flow(self, series: ArrayLike, p_kw: ArrayLike = 0.0, q_kvar: ArrayLike = 0.0) -> TrialFlow:
        """The `TrialFlow` of `site.demand_kw(series)`, with `p_kw` and `q_kvar` by bus in place of all devices."""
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

    def regulated(self, series: ArrayLike, p_kw: ArrayLike = 0.0, q_kvar: ArrayLike = 0.0) -> FeederModel:
        """The feeder once its tap changers and capacitors have answered one such flow in each world."""
        if not self.moves_taps:
            return self
        _, rows, grid = self._rows(self._background(series), p_kw, q_kvar)
        grid = grid.answering(rows, nan)[0]
        if grid.worlds != self._grid.worlds:
            raise ValueError(f"regulators answer one power flow, and {grid.worlds} are given. Give one row a world.")
        return self._on(grid, self._is_batched)

    def settled(
        self,
        series: ArrayLike,
        p_kw: ArrayLike = 0.0,
        q_kvar: ArrayLike = 0.0,
        *,
        inverters_kva: ArrayLike | None = None,
        hour_of_day: ArrayLike = nan,
    ) -> Settled:
        """Several such flows, each [answered](voltage-control.md#in-a-policy) by taps, capacitors and inverters."""
        _, rows, grid = self._rows(self._background(series), p_kw, q_kvar)
        if inverters_kva is not None:
            shape = (len(rows[0]), 0 if grid.curves is None else len(grid.curves.bus))
            if np.shape(inverters_kva) != shape:
                raise ValueError(f"inverters_kva has the shape {np.shape(inverters_kva)}. Give {list(shape)}.")
            grid = replace(grid, asked_kva=np.asarray(inverters_kva, dtype=complex))
        answered, flow, withheld_kw = grid.answering(rows, hour_of_day)
        trial = TrialFlow(*(getattr(flow, field.name) for field in fields(TrialFlow)))
        return Settled(trial, withheld_kw, lambda row: self._on(answered.of_worlds(np.array([row]))))

    def shift_factors(self) -> ShiftFactors:
        """The DC model: `factors`, [branches, buses], is the flow for a kW of demand. Also `limit_kw` and `names`.

        Raises:
            InputError: If the network is unbalanced, or beyond the fast solver.
        """
        circuit = getattr(self._grid.solver, "circuit", None)
        if circuit is None:
            raise InputError("this network has no DC model. Use a balanced one that the fast power flow can represent.")
        return shift_factors(circuit, self._grid.bus_names)

    def _on(self, grid: Grid, is_batched: bool = False) -> FeederModel:
        return FeederModel(grid, self._demand, is_batched)

    def _background(self, series: ArrayLike) -> _Snapshots:
        values = checked_series(series, self._demand)
        return *self._demand.on_top_of_network(values), self._demand.load_scale(values)

    def _rows(self, base: _Snapshots, p_kw: ArrayLike, q_kvar: ArrayLike) -> tuple[tuple[int, ...], Any, Grid]:
        """The leading axes, the sums as arguments of `Grid.solve` with a row for each entry, and each row's feeder."""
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
        return tuple(leading), rows, self._grid_by_row(base_kw.shape[:-1], tuple(leading))

    def _grid_by_row(self, of_series: tuple[int, ...], leading: tuple[int, ...]) -> Grid:
        """Worlds run along the first axis of the series, as a view gives them. If that has none, of the powers."""
        worlds = self._grid.worlds
        if worlds == 1:
            return self._grid
        axes = of_series or leading
        if axes[:1] != (worlds,):
            raise ValueError(
                f"each of the {worlds} worlds has its own taps, so the first axis of series must run over them, "
                f"as in view.series. Its leading axes are {of_series}."
            )
        world = np.arange(worlds).reshape(worlds, *[1] * (len(axes) - 1))
        return self._grid.of_worlds(np.broadcast_to(world, leading).ravel())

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
        leading, rows, grid = self._rows(base, p_kw, q_kvar)
        flow = grid.solve(*rows)
        return TrialFlow(*(_unfolded(getattr(flow, field.name), leading) for field in fields(TrialFlow)))

    def _sensitivity(
        self, base: _Snapshots, p_kw: ArrayLike, q_kvar: ArrayLike, kw_buses: ArrayLike, kvar_buses: ArrayLike
    ) -> Sensitivity:
        active = self._positions("kw_buses", kw_buses)
        reactive = self._positions("kvar_buses", kvar_buses)
        leading, rows, grid = self._rows(base, p_kw, q_kvar)
        each = [
            sensitivity(grid.of_worlds(np.array([row])), kw, kvar, scale, active, reactive)
            for row, (kw, kvar, scale) in enumerate(zip(*rows, strict=True))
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
