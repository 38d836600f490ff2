"""Check a run's power flows against `pandapower.runpp`."""

import numpy as np

from cosim.engine.recorder import Snapshot
from cosim.networks.feeder import Feeder
from cosim.networks.pandapower_solver import PandapowerSolver

AGREEMENT_PU = 1e-6


class Referee:
    """Keeps each policy's steps of lowest and highest voltage, and solves them again at the end."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._worst: dict[tuple[str, int], tuple[tuple[float, int], Snapshot]] = {}

    def consider(self, policy: str, replication: int, snapshots: list[Snapshot]) -> None:
        for snapshot in snapshots:
            for sign in (1, -1):
                rank = float(np.nanmin(sign * snapshot.vm_pu)), replication
                if (policy, sign) not in self._worst or rank < self._worst[policy, sign][0]:
                    self._worst[policy, sign] = rank, snapshot

    def judge(self) -> tuple[int, float | None]:
        """How many steps were checked, and their largest difference in p.u., or None if pandapower diverged."""
        solver = PandapowerSolver(self._feeder.net)
        largest_pu = 0.0
        for _, snapshot in self._worst.values():
            q_kvar = np.zeros_like(snapshot.p_kw) if snapshot.q_kvar is None else snapshot.q_kvar
            flow = solver.solve(snapshot.p_kw, q_kvar, snapshot.load_scale)
            if not flow.converged.all():
                return len(self._worst), None
            largest_pu = max(largest_pu, float(np.nanmax(np.abs(flow.vm_pu - snapshot.vm_pu))))
        return len(self._worst), largest_pu
