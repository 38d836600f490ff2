"""A pandapower network with a batched power flow."""

import json
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower as pp
from numpy.typing import ArrayLike
from pandapower.io_utils import PPJSONEncoder

from cosim.networks import extraction
from cosim.networks.batch_solver import BatchSolver
from cosim.networks.branches import described, rated_branches, rating_kva
from cosim.networks.elements import elements_of
from cosim.networks.faults import refuse_faults
from cosim.networks.flow import Flow, Solver
from cosim.networks.grid import Grid
from cosim.networks.omissions import notices_of
from cosim.networks.pandapower_solver import PandapowerReferee, PandapowerSolver
from cosim.networks.working_copy import copy_of, load_by_bus_kva, without_profiles

_log = logging.getLogger("cosim")


class Feeder:
    """A network that is factorised once, so that it solves many power flows quickly.

    `load_feeder` makes one. After changing `net`, pass that to `load_feeder` again.

    Attributes:
        net: A copy of the pandapower network.
        bus_names: What scenarios call each bus: its name if all are named and distinct, else its index.
        rated_branches: The table and index of the element behind each column of `Flow.loading_percent`.
    """

    _controlled: Sequence[Any] = ()
    """The element of each tap changer and capacitor under control."""
    _kept_json: str | None = None

    def __init__(self, net: pp.pandapowerNet, *, _runs_controllers: bool = False) -> None:
        refuse_faults(net)
        self.net = copy_of(net)
        self._elements = elements_of(net)
        load_kva = load_by_bus_kva(self._elements, len(net.bus))
        solved, scale = extraction.solved_copy(net, load_kva)
        self.bus_names = bus_names_of(net)
        self.rated_branches = rated_branches(net)
        self._branches = described(net, self.rated_branches)
        self._notices: list[str] = [*net.get("reader_notices", []), *notices_of(net, solved, _runs_controllers)]
        solver: Solver
        unsupported = extraction.unsupported_features(net)
        if unsupported:
            self._notices.append(
                f"The network uses {', '.join(unsupported)}, which the fast power flow cannot represent. "
                "pandapower solves each snapshot instead, thousands of times more slowly."
            )
            _log.warning(self._notices[-1])
            solver = PandapowerSolver(net)
        else:
            solver = BatchSolver(*extraction.extract_circuit(net, self._elements, self.rated_branches, solved, scale))

        load_kw = load_kva.real.sum(axis=0)
        generation_kw = np.zeros(len(net.bus))
        for element in self._elements:
            if element.role == "generator":
                generation_kw[element.bus] -= element.kva.real
        energised = solved.res_bus.vm_pu.loc[net.bus.index].notna().to_numpy()
        self._grid = Grid(
            self.bus_names,
            energised,
            load_kw,
            generation_kw,
            solver,
            branch_names=tuple(branch.name for branch in self._branches),
            rating_kva=np.array([rating_kva(net, table, index) for table, index in self.rated_branches]),
        )

    def solve(self, p_kw: ArrayLike, q_kvar: ArrayLike | None = None, load_scale: ArrayLike = 1.0) -> Flow:
        """Solve the AC power flow of many snapshots.

        Args:
            p_kw: Extra constant-power demand, [snapshots, buses], in the order of `net.bus`.
            q_kvar: Extra reactive demand, of the same shape.
            load_scale: A factor on the network's own loads: one number, or one for each snapshot.

        Returns:
            A `Flow`. A snapshot without a solution is marked in it, and raises nothing.

        Raises:
            ValueError: If an argument has the wrong shape, or holds NaN or infinity.
        """
        return self._grid.solve(p_kw, q_kvar, load_scale)

    def _referee(self) -> Any:
        if not self._controlled:
            return PandapowerReferee(self.net)
        from cosim.networks.controls.balanced import SwitchedPandapower

        return SwitchedPandapower(self.net, self._controlled)

    def _json(self) -> str:
        """As `pandapower.to_json`, whose module takes long to import. It is kept, as many runs may share a feeder."""
        if self._kept_json is None:
            self._kept_json = json.dumps(without_profiles(self.net), cls=PPJSONEncoder, indent=2)
        return self._kept_json


def bus_names_of(net: pp.pandapowerNet) -> tuple[str, ...]:
    """As `Feeder.bus_names`."""
    names = tuple(str(name).strip() for name in net.bus.name)
    if net.bus.name.notna().all() and all(names) and len(set(names)) == len(names):
        return names
    return tuple(str(index) for index in net.bus.index)
