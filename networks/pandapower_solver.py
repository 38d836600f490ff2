"""One snapshot at a time through `pandapower.runpp`: the referee, and the fallback."""

import copy
from typing import Self

import numpy as np
import pandapower as pp

from cosim.networks.branches import rated_branches
from cosim.networks.elements import elements_of
from cosim.networks.extraction import run_pandapower
from cosim.networks.flow import Floats, Flow
from cosim.networks.pandapower_results import import_and_losses_kw, loadings_percent
from cosim.networks.working_copy import load_by_bus_kva, set_demand, set_source_voltage, with_one_load_a_bus

_LOAD_PASSES = 60
_ONLY_DEMAND_CHANGES = {"bus_pq": True, "trafo": False, "gen": False}


class PandapowerSolver:
    """pandapower spreads a load's voltage dependence over all that shares its bus, batteries included.

    So it is only ever given constant powers, and such loads are updated in an outer loop.
    """

    name = "pandapower"

    def __init__(self, net: pp.pandapowerNet) -> None:
        self._rated = rated_branches(net)
        self._load_kva = load_by_bus_kva(elements_of(net), len(net.bus))
        self._net = with_one_load_a_bus(net)

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> Flow:
        flow = Flow._allocate(p_kw.shape, len(self._rated))
        net = self._net
        for row, scale in enumerate(load_scale):
            if not self._settle(p_kw[row] + 1j * (q_kvar[row] if len(q_kvar) else 0), scale):
                continue
            flow.converged[row] = True
            flow.vm_pu[row] = net.res_bus.vm_pu.loc[net.bus.index]
            flow.import_kw[row], flow.losses_kw[row] = import_and_losses_kw(net)
            assert flow._import_kvar is not None
            flow._import_kvar[row] = 1e3 * (net.res_ext_grid.q_mvar.sum() + net.res_gen.q_mvar[net.gen.slack].sum())
            flow.loading_percent[row] = loadings_percent(net, self._rated)
        flow._blank_diverged()
        return flow

    def _run(self) -> bool:
        return run_pandapower(self._net)

    def with_source_at(self, vm_pu: float) -> Self:
        moved = copy.copy(self)
        moved._net = copy.deepcopy(self._net)
        set_source_voltage(moved._net, vm_pu)
        return moved

    def _settle(self, extra_kva: np.ndarray, scale: float) -> bool:
        net = self._net
        (constant, current, impedance) = self._load_kva * scale
        vm = np.ones(len(net.bus))
        for _ in range(_LOAD_PASSES):
            set_demand(net, extra_kva + constant + current * vm + impedance * vm**2)
            if not self._run():
                return False
            previous = vm
            vm = net.res_bus.vm_pu.loc[net.bus.index].fillna(1.0).to_numpy()
            if not self._load_kva[1:].any() or np.abs(vm - previous).max() < 1e-9:
                return True
        return False


class PandapowerReferee(PandapowerSolver):
    """Keeps pandapower's matrices from one snapshot to the next, as `run_timeseries` does.

    Its last digits then depend on the snapshot before, so it cannot stand in for the kernel.
    """

    _can_recycle = False

    def _run(self) -> bool:
        net = self._net
        if self._can_recycle and run_pandapower(net, recycle=_ONLY_DEMAND_CHANGES):
            return True
        converged = run_pandapower(net)
        has_iterated = converged and "J" in net._ppc.get("internal", ())  # not so where every bus is a source
        self._can_recycle = has_iterated and net.gen.empty and net.res_bus.vm_pu.notna().all()
        return converged
