"""Build the pandapower network of a case. A bus's number is its index and its name."""

import copy

import numpy as np
import pandapower as pp

from cosim.networks.empty_network import empty_network
from cosim.networks.extraction import run_pandapower
from cosim.networks.matpower.branches import add_branches
from cosim.networks.matpower.case import BusType, Case
from cosim.networks.matpower.generators import add_costs, add_generators
from cosim.networks.matpower.notices import add_notice

_ASSUMED_KV = 1.0


def network_of(case: Case, name: str) -> pp.pandapowerNet:
    """A network with the same power flow as the case."""
    net = empty_network(name, sn_mva=case.base_mva)
    _add_buses(net, case)
    _add_demand(net, case)
    add_generators(net, case)
    add_costs(net, case)
    add_branches(net, case)
    _choose_start(net, case)
    return net


def _add_buses(net: pp.pandapowerNet, case: Case) -> None:
    bus = case.bus
    isolated = bus.BUS_TYPE == BusType.NONE
    has_base = bus.BASE_KV > 0
    pp.create_buses(
        net,
        len(bus),
        index=bus.index,
        name=bus.index.astype(str),
        vn_kv=bus.BASE_KV.where(has_base, _ASSUMED_KV).to_numpy(),
        zone=bus.ZONE.to_numpy(),
        in_service=~isolated.to_numpy(),
        max_vm_pu=bus.VMAX.to_numpy(),
        min_vm_pu=bus.VMIN.to_numpy(),
    )
    add_notice(
        net,
        "Buses of type 4 are left out with their loads, generators and branches, as in MATPOWER: {}. "
        "Change BUS_TYPE to include one.",
        bus.index[isolated],
    )
    add_notice(
        net,
        f"Buses without a BASE_KV are taken to be at {_ASSUMED_KV:g} kV: {{}}. "
        "That matters only to ratings in amperes, such as network.line_rating_a.",
        bus.index[~has_base],
    )


def _add_demand(net: pp.pandapowerNet, case: Case) -> None:
    """A negative PD is a load too, as MATPOWER scales it with the rest."""
    bus = case.bus
    loads = bus[(bus.PD != 0) | (bus.QD != 0)]
    pp.create_loads(
        net,
        loads.index,
        p_mw=loads.PD.to_numpy(),
        q_mvar=loads.QD.to_numpy(),
        in_service=net.bus.in_service[loads.index].to_numpy(),
        controllable=False,
    )
    shunts = bus[(bus.GS != 0) | (bus.BS != 0)]
    pp.create_shunts(
        net,
        shunts.index,
        p_mw=shunts.GS.to_numpy(),
        q_mvar=-shunts.BS.to_numpy(),
        vn_kv=net.bus.vn_kv[shunts.index].to_numpy(),
        in_service=net.bus.in_service[shunts.index].to_numpy(),
    )


def _choose_start(net: pp.pandapowerNet, case: Case) -> None:
    """Start Newton's method from the case's own voltages, as MATPOWER does, where pandapower's start fails.

    Elsewhere pandapower's is kept, as it still works after a user has added buses to the network.
    """
    if (case.branch.on & (case.branch.BR_X == 0)).any():
        pp.set_user_pf_options(net, init_va_degree="flat")  # its DC power flow would divide by that reactance
    holds_a_solution = np.ptp(case.bus.VA) > 0
    if holds_a_solution and not run_pandapower(copy.deepcopy(net)):
        vm_pu = case.bus.VM.where(case.bus.VM > 0, 1.0)
        pp.set_user_pf_options(net, init_vm_pu=vm_pu.tolist(), init_va_degree=case.bus.VA.tolist())
