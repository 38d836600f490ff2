"""What a power flow returns, and what solves one."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class NetworkError(ValueError):
    """A network cannot be loaded or solved as it is given. It is a `ValueError`."""


@dataclass(frozen=True)
class Flow:
    """The solution of many snapshots. Every figure of a diverged snapshot is NaN.

    Attributes:
        vm_pu: Voltage, [snapshots, buses]. NaN at a bus that no source reaches, as in pandapower.
        losses_kw: Import and generation, less what loads and storage draw, [snapshots].
        import_kw: Power drawn from all slack sources together, [snapshots].
        loading_percent: Current over rating, [snapshots, branches], as in `Feeder.rated_branches`.
        unserved_kw: Demand at buses that no source reaches, [snapshots].
        converged: Whether the snapshot has a solution, [snapshots].
        unbalance_percent: On a three-phase feeder, the highest ratio of negative to positive sequence, [snapshots].
    """

    vm_pu: Floats
    losses_kw: Floats
    import_kw: Floats
    loading_percent: Floats
    unserved_kw: Floats
    converged: NDArray[np.bool_]
    _taps: Floats
    """The positions of tap changers and capacitors, [snapshots, devices]."""
    unbalance_percent: Floats | None = None
    _import_kvar: Floats | None = None
    """The reactive power drawn from the sources, where the solver gives it."""
    _readings: NDArray[np.complex128] | None = None
    """What their relays measure, [snapshots, sensors]."""
    _response_kva: NDArray[np.complex128] | None = None
    """What inverters draw on top of what they were asked to, [snapshots, inverters]."""

    @classmethod
    def _allocate(cls, shape: tuple[int, ...], branches: int) -> Flow:
        snapshots, buses = shape
        return cls(
            vm_pu=np.empty((snapshots, buses)),
            losses_kw=np.empty(snapshots),
            import_kw=np.empty(snapshots),
            loading_percent=np.empty((snapshots, branches)),
            unserved_kw=np.zeros(snapshots),
            converged=np.zeros(snapshots, dtype=bool),
            _taps=np.empty((snapshots, 0)),
            _import_kvar=np.full(snapshots, np.nan),
        )

    @property
    def _figures(self) -> tuple[NDArray[Any] | None, ...]:
        """The arrays that the kernel fills."""
        return self.vm_pu, self.losses_kw, self.import_kw, self._import_kvar, self.loading_percent, self.converged

    def _overwrite(self, snapshots: NDArray[np.int64] | slice, newer: Flow) -> None:
        for name, figures in vars(newer).items():
            if figures is not None and figures.size:
                getattr(self, name)[snapshots] = figures

    def _blank_diverged(self) -> None:
        diverged = ~self.converged
        if diverged.any():
            for figures in (self.vm_pu, self.losses_kw, self.import_kw, self.loading_percent):
                figures[diverged] = np.nan


class Solver(Protocol):
    """Solves snapshots given as checked, contiguous arrays. `q_kvar` may have no rows, meaning zero."""

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> Flow: ...

    def with_source_at(self, vm_pu: float) -> Self:
        """The same network with every source at this voltage."""


class RowSolver(Protocol):
    """Solves some rows of a set of snapshots, whose other arguments it knows, for this demand."""

    def __call__(self, rows: NDArray[np.int64], p_kw: Floats, q_kvar: Floats) -> Flow: ...
