"""The unbalanced feeder, behind the same face as any other."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from cosim.networks.branches import described
from cosim.networks.feeder import Feeder
from cosim.networks.grid import Grid
from cosim.networks.ieee123 import balanced_ieee123, read_tables
from cosim.networks.unbalanced.model import PhaseModel
from cosim.networks.unbalanced.solver import Factors, PhaseSolver


class ThreePhaseFeeder(Feeder):
    """`net` is its balanced equivalent, for the layout alone. `bus_names` go on with the phases, such as `65.a`."""

    def __init__(self, source_vm_pu: float = 1.0, line_rating_a: float | None = None) -> None:
        self._model = model = PhaseModel(read_tables(), source_vm_pu, line_rating_a)
        self._source_vm_pu = source_vm_pu
        factors = Factors(model)
        columns = len(model.names)
        self.net = balanced_ieee123()
        self.bus_names = model.names
        self._notices = []
        self.rated_branches = [("line", index) for index in range(model.rated)]
        self._branches = described(self.net, self.rated_branches)
        self._elements = []
        floating = model.tables["transformer"]["to"]
        phases = {
            column: {phase: model.names.index(f"{bus}.{phase}") for phase in model.phases[bus]}
            for column, bus in enumerate(model.buses)
            if bus != floating
        }
        solver = PhaseSolver(factors, factors.published)
        self._grid = Grid(
            model.names,
            np.ones(columns, bool),
            model.load_kw,
            np.zeros(columns),
            solver,
            phases,
            model.phase_load_kw,
            branch_names=tuple(branch.name for branch in self._branches),
            rating_kva=model.rating_kva,
        )

    def _referee(self) -> Any:
        if not find_spec("opendssdirect"):
            return None
        from cosim.networks.unbalanced.opendss import OpenDss

        return OpenDss(self._model, self._source_vm_pu)
