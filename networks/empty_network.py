"""A new pandapower network, in a tenth of the time after the first."""

import copy
from functools import cache

import pandapower as pp


def empty_network(name: str = "", f_hz: float = 50.0, sn_mva: float = 1, add_stdtypes: bool = True) -> pp.pandapowerNet:
    """As `pandapower.create_empty_network`, which sets the type of some thousand columns one by one."""
    net = copy.deepcopy(_template(add_stdtypes))
    net.name = name
    net.f_hz = f_hz
    net.sn_mva = sn_mva
    return net


@cache
def _template(add_stdtypes: bool) -> pp.pandapowerNet:
    return pp.create_empty_network(add_stdtypes=add_stdtypes)
