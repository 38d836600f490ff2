"""A feeder from an OpenDSS script."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cosim.foundation.once import once
from cosim.networks.elements import elements_of
from cosim.networks.flow import NetworkError
from cosim.networks.opendss.child import in_child
from cosim.networks.opendss.commands import Command
from cosim.networks.opendss.compiled import Compiled
from cosim.networks.opendss.compiling import compile_circuit
from cosim.networks.opendss.conversion import Conversion, convert
from cosim.networks.opendss.outline import outline, table_of
from cosim.networks.opendss.referee import ScriptReferee
from cosim.networks.opendss.script import read_script
from cosim.networks.unbalanced.feeder import PhaseFeeder
from cosim.networks.unbalanced.solver import PhaseSolver

_AGREEMENT_PU = 1e-5
_COMPILING_LIMIT_S = 120
_LIMIT_S_PER_COMMAND = 1e-3


class OpenDssFeeder(PhaseFeeder):
    """`net` holds its buses, links and elements, without impedances. Its controls stand where OpenDSS settles them."""

    def __init__(
        self,
        path: str | Path,
        source_vm_pu: float | None = None,
        line_rating_a: float | None = None,
        extra: Sequence[str] = (),
    ) -> None:
        """`extra` holds commands of our own making, which follow the script's and are not vetted."""
        script = once(("script", str(path)), partial(read_script, path))
        added = (Command("", "", (), text, Path("network"), line) for line, text in enumerate(extra, start=1))
        self._script = replace(script, commands=(*script.commands, *added))
        self._master = Path(path).absolute()
        self._source_vm_pu = source_vm_pu
        self._limit_s = _COMPILING_LIMIT_S + _LIMIT_S_PER_COMMAND * len(self._script.commands)
        compiling = partial(in_child, compile_circuit, self._script.commands, source_vm_pu, limit_s=self._limit_s)
        circuit = deepcopy(once(("circuit", str(path), source_vm_pu, *extra), compiling))
        try:
            conversion = convert(circuit, line_rating_a)
            solver = PhaseSolver.of(conversion.model)
        except NetworkError as error:
            raise NetworkError(f"{path}: {error}") from None
        net, places = outline(circuit, conversion)
        rated = [places[rating.element] for rating in conversion.model.ratings]
        super().__init__(net, solver, rated, np.array(conversion.rating_kva), conversion.phases)
        self._grid = replace(self._grid, is_from_script=True)
        self._node_names = conversion.node_names
        self._load_names = [customer.name for customer in circuit.customers]
        self._shapes = circuit.shapes
        self._take_elements(circuit, conversion)
        self._notices = [*self._script.notices, *circuit.notices, *conversion.notices]
        if circuit.is_solved:
            self._notices += self._doubts()

    def _take_elements(self, circuit: Compiled, conversion: Conversion) -> None:
        """pandapower's tables know a plant's bus, but not its phases."""
        by_table: dict[str, list[Any]] = {"sgen": [], "storage": []}
        by_table["load"] = [(None, customer.shaped) for customer in circuit.customers]
        for plant, column in zip(circuit.plants, conversion.plant_columns, strict=True):
            by_table[table_of(plant)].append((column, plant.shaped))
        elements = []
        for element in elements_of(self.net):
            column, shaped = by_table[element.table][element.index]
            elements.append(replace(element, bus=element.bus if column is None else column))
            if shaped:
                self._shaped[element.label] = shaped
        self._set_elements(elements)

    def _doubts(self) -> list[str]:
        """Whatever the import has missed shows as a difference from OpenDSS's own solution."""
        flow = self.solve(np.zeros(len(self.bus_names)))
        if not flow.converged[0]:
            return ["OpenDSS solves the circuit as stated, but this power flow does not. Do not trust its results."]
        apart_pu = np.nan_to_num(np.abs(flow.vm_pu[0] - self._model.column_vm_pu(self._model.start_v)))
        if apart_pu.max() <= _AGREEMENT_PU:
            return []
        return [
            f"At its stated load, the imported circuit differs from OpenDSS's solution by {apart_pu.max():.1e} p.u. at "
            f"{self.bus_names[apart_pu.argmax()]}. Trust no voltage more closely than that."
        ]

    def _referee(self) -> Any:
        return ScriptReferee(
            commands=self._script.commands,
            source_vm_pu=self._source_vm_pu,
            solver=self._solver,
            node_names=self._node_names,
            load_names=self._load_names,
            limit_s=self._limit_s,
        )
