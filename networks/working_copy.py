"""Copies of a pandapower network to change and solve, which leave the user's own untouched."""

import copy

import numpy as np
import pandapower as pp

from cosim.networks.circuit import Complexes
from cosim.networks.elements import Element

_OVERRULED_OPTIONS = ("trafo_loading", "only_v_results", "recycle", "ac", "run_control")
"""With any of these, pandapower would not give the AC currents that the kernel does."""
_SERIES_IMPEDANCES = (("line", "r_ohm_per_km", "x_ohm_per_km"), ("impedance", "rft_pu", "xft_pu"))
_LEAST_X_OVER_R = 1e-9  # pandapower starts from a DC power flow, which divides by each reactance


def copy_of(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A deep copy that shares the profiles, which are large and never changed."""
    twin = copy.deepcopy(without_profiles(net))
    if "profiles" in net:
        twin["profiles"] = net["profiles"]
    return twin


def without_profiles(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A shallow copy: it shares all other tables."""
    twin = copy.copy(net)
    twin.pop("profiles", None)
    return twin


def load_by_bus_kva(elements: list[Element], buses: int) -> Complexes:
    """[3, buses]: the constant-power, constant-current and constant-impedance part of all loads."""
    load_kva = np.zeros((3, buses), dtype=complex)
    for element in elements:
        if element.role == "load":
            load_kva[:, element.bus] += element.parts_kva
    return load_kva


def with_one_load_a_bus(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A copy in which loads of every kind give way to one constant-power load at each bus, for `set_demand`."""
    work = copy_of(net)
    for table in ("load", "asymmetric_load", "motor", "ward"):
        work[table] = work[table].iloc[:0].copy()
    for table in ("sgen", "asymmetric_sgen", "storage"):  # an empty cell would spoil the sums even out of service
        work[table] = work[table][work[table].in_service].copy()
    for option in _OVERRULED_OPTIONS:
        work.user_pf_options.pop(option, None)
    work.switch["z_ohm"] = work.switch.z_ohm.astype(float).fillna(0.0)  # without numba, NaN would open the switch
    for table, r, x in _SERIES_IMPEDANCES:
        work[table][x] = work[table][x].mask(work[table][x] == 0, _LEAST_X_OVER_R * work[table][r])
    work.xward[["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"]] = 0.0  # its voltage source stays
    pp.create_loads(work, work.bus.index, p_mw=0.0)
    return work


def set_demand(work: pp.pandapowerNet, demand_kva: Complexes) -> None:
    """Set the active and reactive power of a working copy's loads."""
    work.load["p_mw"] = demand_kva.real / 1e3
    work.load["q_mvar"] = demand_kva.imag / 1e3


def set_source_voltage(net: pp.pandapowerNet, vm_pu: float) -> None:
    """A slack generator is a source too, and a generator on a source's bus cannot hold another voltage."""
    net.ext_grid["vm_pu"] = vm_pu
    slack_gens = net.gen.slack.isin([True]) & net.gen.in_service.isin([True])
    source_buses = [*net.ext_grid.bus[net.ext_grid.in_service.isin([True])], *net.gen.bus[slack_gens]]
    net.gen.loc[net.gen.bus.isin(source_buses), "vm_pu"] = vm_pu
