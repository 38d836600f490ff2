"""An unbalanced feeder, behind the same face as any other."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp

from cosim.foundation.arrays import Floats
from cosim.networks.branches import described
from cosim.networks.elements import Element
from cosim.networks.feeder import Feeder
from cosim.networks.grid import Grid
from cosim.networks.ieee123 import balanced_ieee123, read_tables
from cosim.networks.unbalanced.ieee123 import Ieee123
from cosim.networks.unbalanced.model import GROUND, PhaseModel
from cosim.networks.unbalanced.shapes import Shape, Shaped
from cosim.networks.unbalanced.solver import PhaseSolver


class PhaseFeeder(Feeder):
    """`bus_names` holds the buses of `net`, and goes on with their phases, such as `65.a`."""

    def __init__(
        self,
        net: pp.pandapowerNet,
        solver: PhaseSolver,
        rated_branches: list[tuple[str, int]],
        rating_kva: Floats,
        phases: dict[int, dict[str, int]],
    ) -> None:
        """`phases` is as in `Grid`."""
        model = solver.model
        self._model = model
        self._solver = solver
        self.net = net
        self.bus_names = tuple(column.name for column in model.columns)
        self.rated_branches = rated_branches
        self._branches = described(net, rated_branches)
        self._notices = []
        self._elements = []
        self._shapes: dict[str, Shape] = {}
        self._shaped: dict[str, Shaped] = {}
        """By the label of an element."""
        load_kw = np.zeros(len(model.columns))
        for load in model.loads:
            load_kw[load.column] += load.kva.real
        self._grid = Grid(
            bus_names=self.bus_names,
            energised=np.array([bool(column.ports) for column in model.columns]),
            load_kw=load_kw,
            generation_kw=np.zeros(len(model.columns)),
            solver=solver,
            phases=phases,
            phase_load_kw=_load_by_phase_kw(model, phases),
            branch_names=tuple(branch.name for branch in self._branches),
            rating_kva=rating_kva,
            load_columns=np.array([load.column for load in model.loads], dtype=np.int64),
            scales_all_loads=all(load.scales for load in model.loads),
        )

    def _set_elements(self, elements: list[Element]) -> None:
        """The loads among them are the model's, in its order."""
        self._elements = elements
        for element in elements:
            if element.role == "generator":
                self._grid.generation_kw[element.bus] -= element.kva.real


def _load_by_phase_kw(model: PhaseModel, phases: dict[int, dict[str, int]]) -> Floats:
    """Each port of a load counts on the phases of its bus that it touches."""
    load_kw = np.zeros(len(model.columns))
    for load in model.loads:
        own = [column for column in phases.get(load.column, {}).values() if model.columns[column].ports]
        if load.column in own:  # a split-phase service
            own.remove(load.column)
            load_kw[load.column] += load.kva.real
        for port in load.ports:
            ends = set(port[:2]) - {GROUND}
            touched = [column for column in own if model.columns[column].ports[0].start in ends]
            load_kw[touched] += load.kva.real / len(load.ports) / max(len(touched), 1)
    return load_kw


class ThreePhaseFeeder(PhaseFeeder):
    """The bundled 123-node feeder. `net` is its balanced equivalent, for the layout alone."""

    def __init__(self, source_vm_pu: float = 1.0, line_rating_a: float | None = None) -> None:
        self._data = data = Ieee123(read_tables())
        self._source_vm_pu = source_vm_pu
        model = data.model(source_vm_pu, line_rating_a)
        column_of = {column.name: number for number, column in enumerate(model.columns)}
        phases = {
            column_of[bus]: {phase: column_of[f"{bus}.{phase}"] for phase in data.phases[bus]}
            for bus in data.buses
            if bus != data.tables["transformer"]["to"]  # it has no neutral
        }
        super().__init__(
            net=balanced_ieee123(),
            solver=PhaseSolver.of(model),
            rated_branches=[("line", rating.element) for rating in model.ratings],
            rating_kva=np.array([data.base_v * rating.amperes.sum() / 1e3 for rating in model.ratings]),
            phases=phases,
        )

    def _referee(self) -> Any:
        if not find_spec("opendssdirect"):
            return None
        from cosim.networks.unbalanced.ieee123_referee import OpenDss

        return OpenDss(self._data, self._model, self._source_vm_pu)
