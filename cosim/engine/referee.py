"""Check a run's power flows against an independent solver."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.engine.recorder import Snapshot
from cosim.results.journal import Arrays, Key

if TYPE_CHECKING:  # workers import this module, and must not load pandapower
    from cosim.networks.feeder import Feeder

_AGREEMENT_PU = {"pandapower": 1e-6, "OpenDSS": 1e-4}


def as_arrays(snapshots: list[Snapshot]) -> Arrays:
    return {f"{name} {number}": values for number, shot in enumerate(snapshots) for name, values in vars(shot).items()}


def from_arrays(arrays: Arrays) -> list[Snapshot]:
    return [
        Snapshot(*(arrays[f"{name} {n}"] for name in Snapshot.__annotations__))
        for n in (0, 1)
        if f"vm_pu {n}" in arrays
    ]


class Referee:
    """Keeps each policy's steps of lowest and highest voltage, and solves them again at the end."""

    def __init__(self) -> None:
        self._worst: dict[tuple[str, int], tuple[float, Feeder, Snapshot]] = {}

    def consider(self, feeder: "Feeder", key: Key, snapshots: list[Snapshot]) -> None:
        for snapshot in snapshots:
            for sign in (1, -1):
                rank = float(np.nanmin(sign * snapshot.vm_pu))
                if (key.policy, sign) not in self._worst or rank < self._worst[key.policy, sign][0]:
                    self._worst[key.policy, sign] = rank, feeder, snapshot

    def judge(self, earlier: dict[str, Any] | None) -> tuple[dict[str, Any], list[str]]:
        """The finding, joined with that of the run that this one extends, and a notice if it is bad."""
        finding: dict[str, Any] = {"solver": "pandapower", "snapshots": 0, "max_difference_pu": 0.0} | (earlier or {})
        solvers = {feeder: feeder._referee() for feeder in {feeder for _, feeder, _ in self._worst.values()}}
        for _, feeder, snapshot in self._worst.values():
            if (solver := solvers[feeder]) is None or finding["max_difference_pu"] is None:
                continue
            apart_pu = solver.difference_pu(
                snapshot.p_kw, snapshot.q_kvar, snapshot.load_scale, snapshot.vm_pu, snapshot.taps
            )
            largest_pu = None if apart_pu is None else max(apart_pu, finding["max_difference_pu"])
            finding = {"solver": solver.name, "snapshots": finding["snapshots"] + 1, "max_difference_pu": largest_pu}
        if None in solvers.values():
            return finding, [
                'OpenDSS did not check this run, as it is not installed: pip install "feeder-cosim[opendss]".'
            ]
        largest_pu = finding["max_difference_pu"]
        if largest_pu is not None and largest_pu <= _AGREEMENT_PU[finding["solver"]]:
            return finding, []
        by = "finds no solution for" if largest_pu is None else f"differs by {largest_pu:.1e} p.u. on"
        return finding, [f"{finding['solver']} {by} one of this run's most extreme steps. Do not trust its voltages."]
