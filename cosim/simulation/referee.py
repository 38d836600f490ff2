"""Check a run's power flows against an independent solver."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.networks.flow import Flow, NetworkError
from cosim.networks.grid import Grid
from cosim.results.journal import Arrays, Key

if TYPE_CHECKING:  # workers import this module, and must not load pandapower
    from cosim.networks.feeder import Feeder

_MOST_SNAPSHOTS = 3  # of a replication: its lowest voltage, its highest, and its highest loading


class _Agreement(NamedTuple):
    voltage_pu: float
    share: float
    """Of the power that the step moves, for losses and import. Of the rating or any higher current, for loading."""


# Both our kernel and pandapower stop within 1e-7 p.u., so ten times that is a fault. OpenDSS gives its switches and
# regulators a small impedance that ours lack, and runpp_3ph stops early.
# A relative error in voltage causes one of the same order in current.
_AGREEMENT = {
    "pandapower": _Agreement(1e-6, 1e-5),
    "OpenDSS": _Agreement(1e-4, 1e-4),
    "runpp_3ph": _Agreement(1e-4, 1e-3),
}
_LEAST_MOVED_KW = 10.0  # pandapower stops at a mismatch that does not shrink with the load


class _Quantity(NamedTuple):
    figure: str
    """Its name in a flow and in a snapshot."""
    key: str
    """Its largest difference goes by this name in the finding."""
    unit: str


_QUANTITIES = {
    "voltages": _Quantity("vm_pu", "max_difference_pu", "p.u."),
    "losses": _Quantity("losses_kw", "max_losses_difference_kw", "kW"),
    "import": _Quantity("import_kw", "max_import_difference_kw", "kW"),
    "loading": _Quantity("loading_percent", "max_loading_difference_percent", "% of a rating"),
}
_FIGURES = ("converged", *(quantity.figure for quantity in _QUANTITIES.values()))


@dataclass(frozen=True)
class Snapshot:
    """One solved step, with the arguments that solve it again."""

    p_kw: Floats
    q_kvar: Floats
    load_scale: Floats
    vm_pu: Floats
    taps: Floats
    losses_kw: Floats
    import_kw: Floats
    loading_percent: Floats

    @classmethod
    def of(cls, grid: Grid, demand: tuple[Floats, Floats | None, Floats], flow: Flow, row: int) -> Snapshot:
        """A copy of one row, so that its block can be freed."""
        p_kw, q_kvar, load_scale = demand
        q_row = np.zeros_like(p_kw[[row]]) if q_kvar is None else q_kvar[[row]]
        p_row, q_row, scale = grid.for_referee(p_kw[[row]], q_row, load_scale[[row]], flow.vm_pu[[row]])
        return cls(
            p_kw=p_row,
            q_kvar=q_row,
            load_scale=scale,
            vm_pu=flow.vm_pu[[row]],
            taps=flow._taps[[row]],
            losses_kw=flow.losses_kw[[row]],
            import_kw=flow.import_kw[[row]],
            loading_percent=flow.loading_percent[[row]],
        )

    def severities(self) -> dict[str, float]:
        """By each way in which a step can be extreme. Higher is worse."""
        found = {"low": -float(np.nanmin(self.vm_pu)), "high": float(np.nanmax(self.vm_pu))}
        if self.loading_percent.size:
            found["loaded"] = float(np.nanmax(self.loading_percent))
        return found


def as_arrays(snapshots: list[Snapshot]) -> Arrays:
    """Snapshots in the form that the journal keeps, which has only real numbers."""
    return {
        f"{name} {number}": _as_pairs(values)
        for number, shot in enumerate(snapshots)
        for name, values in vars(shot).items()
    }


def from_arrays(arrays: Arrays) -> list[Snapshot]:
    """The reverse of `as_arrays`."""
    names = [field.name for field in fields(Snapshot)]
    return [
        Snapshot(**{name: _from_pairs(arrays[f"{name} {number}"]) for name in names})
        for number in range(_MOST_SNAPSHOTS)
        if f"vm_pu {number}" in arrays
    ]


def _as_pairs(values: np.ndarray) -> Floats:
    """Complex [rows, columns] becomes [rows, columns, 2]."""
    return np.stack([values.real, values.imag], axis=-1) if np.iscomplexobj(values) else values


def _from_pairs(values: Floats) -> np.ndarray:
    return values[..., 0] + 1j * values[..., 1] if values.ndim == 3 else values


class _Candidate(NamedTuple):
    severity: float
    feeder: Feeder
    snapshot: Snapshot


class Referee:
    """Keeps each policy's steps of lowest voltage, highest voltage and highest loading, and solves them again."""

    def __init__(self) -> None:
        self._worst: dict[tuple[str, str], _Candidate] = {}

    def consider(self, feeder: Feeder, key: Key, snapshots: list[Snapshot]) -> None:
        for snapshot in snapshots:
            for way, severity in snapshot.severities().items():
                held = self._worst.get((key.policy, way))
                if held is None or severity > held.severity:
                    self._worst[key.policy, way] = _Candidate(severity, feeder, snapshot)

    def judge(self, earlier: dict[str, Any] | None) -> tuple[dict[str, Any], list[str]]:
        """The finding, joined with that of the run that this one extends, and a notice if it is bad."""
        finding: dict[str, Any] = {"solver": "pandapower", "snapshots": 0, "max_difference_pu": 0.0} | (earlier or {})
        disputed = set(finding.get("disputed", []))
        feeders = dict.fromkeys(held.feeder for held in self._worst.values())
        solvers = {feeder: feeder._referee() for feeder in feeders}
        distinct = self._distinct_steps()
        for feeder, solver in solvers.items():
            if solver is None or finding["max_difference_pu"] is None:
                continue
            finding["solver"] = solver.name
            groups = [alike for owner, alike in distinct if owner is feeder]
            try:
                disputed |= _dispute(feeder, solver, groups, finding)
            except NetworkError as error:  # a finished run is not lost for its referee's sake
                return finding | {"disputed": sorted(disputed)}, [f"{solver.name} could not check this run. {error}"]
        finding["disputed"] = [name for name in _QUANTITIES if name in disputed]
        if None in solvers.values():
            return finding, [
                'OpenDSS did not check this run, as it is not installed: pip install "feeder-cosim[opendss]".'
            ]
        return finding, _doubts(finding)

    def _distinct_steps(self) -> list[tuple[Feeder, list[Snapshot]]]:
        """Policies often share an extreme step, and one step is often extreme in two ways."""
        steps: dict[tuple[Feeder, bytes], list[Snapshot]] = {}
        for _, feeder, snapshot in self._worst.values():
            arguments = (snapshot.p_kw, snapshot.q_kvar, snapshot.load_scale, snapshot.taps)
            steps.setdefault((feeder, b"".join(values.tobytes() for values in arguments)), []).append(snapshot)
        return [(feeder, alike) for (feeder, _), alike in steps.items()]


def _dispute(feeder: Feeder, solver: Any, groups: list[list[Snapshot]], finding: dict[str, Any]) -> set[str]:
    """Enter the steps into the finding, up to any that the solver cannot solve. Return what differs by too much."""
    disputed = set()
    for alike, theirs in zip(groups, _solved_again(solver, [alike[0] for alike in groups]), strict=True):
        finding["snapshots"] += 1
        if not theirs.converged.all():
            finding["max_difference_pu"] = None
            break
        for ours in alike:
            disputed |= _compare(ours, theirs, _allowances(feeder, ours, _AGREEMENT[solver.name]), finding)
    return disputed


def _solved_again(solver: Any, steps: list[Snapshot]) -> Iterator[Flow]:
    arguments = ["p_kw", "q_kvar", "load_scale", *(["taps"] if steps[0].taps.size else [])]
    # Points of a sweep share a feeder, and one may give a factor where another gives each load's power.
    is_alike = len({step.load_scale.shape for step in steps}) == 1
    batches = [steps] if getattr(solver, "is_slow_to_start", False) and is_alike else [[step] for step in steps]
    for batch in batches:
        flow = solver.solve(*(np.concatenate([getattr(step, name) for step in batch]) for name in arguments))
        for row in range(len(batch)):
            yield replace(flow, **{name: getattr(flow, name)[[row]] for name in _FIGURES})


def _allowances(feeder: Feeder, step: Snapshot, agreement: _Agreement) -> dict[str, Any]:
    """Import can be near zero while much power moves, so it gives no scale of its own."""
    moved_kw = _LEAST_MOVED_KW + np.abs(step.p_kw).sum() + np.abs(feeder._grid.generation_kw).sum()
    moved_kw += np.abs(step.import_kw).sum()
    loading_percent = np.fmax(step.loading_percent, 100)
    return {
        "voltages": agreement.voltage_pu,
        "losses": agreement.share * moved_kw,
        "import": agreement.share * moved_kw,
        "loading": agreement.share * loading_percent,
    }


def _compare(ours: Snapshot, theirs: Flow, allowances: dict[str, Any], finding: dict[str, Any]) -> set[str]:
    """Raise the finding's largest differences, and return the quantities that differ by too much."""
    disputed = set()
    for name, quantity in _QUANTITIES.items():
        own = getattr(ours, quantity.figure)
        if not own.size:
            continue
        # NaN marks what no source reaches. As zero, it shows if only one solver says so.
        apart = np.abs(np.nan_to_num(own) - np.nan_to_num(getattr(theirs, quantity.figure)))
        finding[quantity.key] = max(finding.get(quantity.key, 0.0), float(apart.max()))
        if (apart > allowances[name]).any():
            disputed.add(name)
    return disputed


def _doubts(finding: dict[str, Any]) -> list[str]:
    solver = finding["solver"]
    if finding["max_difference_pu"] is None:
        return [f"{solver} finds no solution for one of this run's most extreme steps. Do not trust its voltages."]
    return [
        f"{solver} differs by {finding[quantity.key]:.1e} {quantity.unit} on one of this run's most extreme steps. "
        f"Do not trust its {name}."
        for name, quantity in _QUANTITIES.items()
        if name in finding["disputed"]
    ]
