"""Build a one-voltage network from a table of buses and a table of lines."""

from collections.abc import Hashable

import numpy as np
import pandapower as pp
import pandas as pd

from cosim.networks.empty_network import empty_network

_HZ = 60.0
UNRATED_KA = 99999.0


def network_from_tables(
    name: str, buses: pd.DataFrame, lines: pd.DataFrame, *, kv: float, source: Hashable, sn_mva: float = 1.0
) -> pp.pandapowerNet:
    """`buses` is indexed by name and has p_kw, q_kvar. `lines` has from_bus, to_bus, r_ohm, x_ohm, b_us."""
    net = empty_network(name, f_hz=_HZ, sn_mva=sn_mva, add_stdtypes=False)
    pp.create_buses(net, len(buses), vn_kv=kv, name=[str(label) for label in buses.index])
    pp.create_ext_grid(net, buses.index.get_loc(source))
    loaded = np.flatnonzero((buses.p_kw != 0) | (buses.q_kvar != 0))
    pp.create_loads(net, loaded, buses.p_kw.to_numpy()[loaded] / 1e3, buses.q_kvar.to_numpy()[loaded] / 1e3)
    pp.create_lines_from_parameters(
        net,
        buses.index.get_indexer(lines.from_bus),
        buses.index.get_indexer(lines.to_bus),
        length_km=1.0,
        r_ohm_per_km=lines.r_ohm.to_numpy(),
        x_ohm_per_km=lines.x_ohm.to_numpy(),
        c_nf_per_km=lines.b_us.to_numpy() * 1e3 / (2 * np.pi * _HZ),
        max_i_ka=UNRATED_KA,
    )
    return net
