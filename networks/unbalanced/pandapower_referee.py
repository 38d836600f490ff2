"""The referee of a pandapower network that is run unbalanced: `runpp_3ph`, one snapshot at a time."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from cosim.foundation.arrays import Floats, Indices
from cosim.networks.circuit import Complexes
from cosim.networks.flow import Flow
from cosim.networks.unbalanced.model import GROUND, PhaseModel, stamped
from cosim.networks.unbalanced.sequences import run_three_phases, without_demand

_CONNECTIONS = ("wye", "delta")


class ThreePhaseReferee:
    """All demand is handed over as one wye and one delta load at each bus."""

    name = "runpp_3ph"

    def __init__(
        self, net: pp.pandapowerNet, model: PhaseModel, first_node: Indices, rated: list[tuple[str, int]]
    ) -> None:
        self._model = model
        self._rated = rated
        self._work = without_demand(net)
        self._is_live = first_node >= 0
        self._nodes = first_node[self._is_live, None] + np.arange(3)
        firsts, positions = np.unique(first_node, return_index=True)  # buses that switches join count once
        self._loaded_nodes = firsts[firsts >= 0, None] + np.arange(3)
        self._loaded_buses = net.bus.index[positions[firsts >= 0]]
        self._source_nodes = np.concatenate([source.impedance.nodes for source in model.sources])
        self._source_rows = stamped(model.elements, model.nodes)[self._source_nodes]

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Any) -> Flow:
        work = self._work
        flow = Flow._allocate(p_kw.shape, len(self._rated))
        for row, scale in enumerate(load_scale):
            drawn_kva = self._drawn_kva(p_kw[row] + 1j * q_kvar[row], scale)
            work["asymmetric_load"] = self._load_table(drawn_kva)
            flow.converged[row] = run_three_phases(work)
            if not flow.converged[row]:
                continue
            volts = self._node_volts()
            flow.vm_pu[row] = self._model.column_vm_pu(volts)
            # pandapower's own figure is off where a source carries zero sequence, so this follows from its voltages.
            sent_kw = np.vdot(self._source_rows @ volts, volts[self._source_nodes]).real / 1e3
            flow.import_kw[row] = sent_kw + drawn_kva[:, self._source_nodes].real.sum()
            flow.losses_kw[row] = flow.import_kw[row] - drawn_kva.real.sum()
            flow.loading_percent[row] = [
                work[f"res_{table}_3ph"].at[index, "loading_percent"] for table, index in self._rated
            ]
        flow._blank_diverged()
        return flow

    def _drawn_kva(self, column_kva: Complexes, scale: Any) -> Complexes:
        """[connections, nodes]. A leg of a delta goes by the node at which it starts."""
        model = self._model
        column_kva[list(model.steady_kva)] += list(model.steady_kva.values())
        load_kva = scale if np.iscomplexobj(scale) else [scale * load.kva for load in model.loads]
        drawn_kva = np.zeros((len(_CONNECTIONS), model.nodes), dtype=complex)
        connections = [load.ports for load in model.loads] + [column.ports for column in model.columns]
        for ports, kva in zip(connections, [*load_kva, *column_kva], strict=True):
            for port in ports:
                drawn_kva[int(port.end != GROUND), port.start] += kva / len(ports)
        return drawn_kva

    def _load_table(self, drawn_kva: Complexes) -> pd.DataFrame:
        mva = drawn_kva[:, self._loaded_nodes].reshape(-1, 3) / 1e3
        columns = {"bus": np.tile(self._loaded_buses, 2), "type": np.repeat(_CONNECTIONS, len(self._loaded_buses))}
        for phase, values in zip("abc", mva.T, strict=True):
            columns |= {f"p_{phase}_mw": values.real, f"q_{phase}_mvar": values.imag}
        return pd.DataFrame(columns).assign(scaling=1.0, in_service=True)

    def _node_volts(self) -> Complexes:
        work = self._work
        found = work.res_bus_3ph.loc[work.bus.index[self._is_live]]
        vm_pu = found[[f"vm_{phase}_pu" for phase in "abc"]].to_numpy()
        angles = np.deg2rad(found[[f"va_{phase}_degree" for phase in "abc"]].to_numpy())
        base_v = 1e3 * work.bus.vn_kv.to_numpy()[self._is_live, None] / np.sqrt(3)
        volts = np.zeros(self._model.nodes, dtype=complex)
        volts[self._nodes] = base_v * vm_pu * np.exp(1j * angles)
        return volts
