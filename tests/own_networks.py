"""A small network with every kind of element, and pandapower's own answer for it step by step."""

import copy
from itertools import pairwise

import numpy as np
import pandapower as pp
import pandas as pd

import cosim
from cosim.networks.empty_network import empty_network

TRACES = ["import_kw", "losses_kw", "load_kw", "pv_kw", "wind_kw", "batteries_kw", "v_min_pu", "price"]


def village(scale=1.0):
    """Three customers, PV, a turbine, a biogas plant and a store behind a 250 kVA transformer."""
    net = empty_network()
    station = pp.create_bus(net, 20, name="station")
    buses = pp.create_buses(net, 4, 0.4, name=["busbar", "farm", "shop", "end"])
    pp.create_ext_grid(net, station)
    pp.create_transformer(net, station, buses[0], "0.25 MVA 20/0.4 kV")
    for start, end in pairwise(buses):
        pp.create_line(net, start, end, 0.12, "NAYY 4x150 SE")
    pp.create_load(net, buses[1], 0.04 * scale, 0.012 * scale, name="Farm", type="farm", index=3)
    pp.create_load(net, buses[2], 0.03 * scale, 0.010 * scale, name="Shop", type="trade", index=7)
    pp.create_load(net, buses[3], 0.02 * scale, 0.004 * scale, name="House [1]", type="home", index=8)
    pp.create_sgen(net, buses[3], 0.09, name="Roof", type="PV")
    pp.create_sgen(net, buses[1], 0.05, name="Mill", type="Wind_MV")
    pp.create_sgen(net, buses[2], 0.02, q_mvar=0.004, name="Biogas", type="Biomass")
    pp.create_storage(net, buses[3], -0.015, max_e_mwh=0.06, name="Store")
    return net


def loads_only():
    net = village()
    for table in ("sgen", "storage"):
        net[table] = net[table].iloc[:0]
    return net


def with_profiles(net, first="2016-01-04", days=14, minutes=60, seed=0):
    """Random profiles in SimBench's layout, on the German wall clock."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(first, periods=days * 1440 // minutes, freq=f"{minutes}min", tz="Europe/Berlin")

    def table(names, low=0.0):
        columns = {name: rng.uniform(low, 1, len(times)) for name in names}
        return pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M")} | columns)

    net.load["profile"] = ["L0", "G1", "L0"]
    net.sgen["profile"] = ["PV1", "WP1", "BM1"]
    net.storage["profile"] = ["S1"]
    net["profiles"] = {
        "load": table(["L0_pload", "L0_qload", "G1_pload", "G1_qload"]),
        "renewables": table(["PV1", "WP1"]),
        "powerplants": table(["BM1"]),
        "storage": table(["S1"], low=-1),
    }
    return net


def run(net, policy="uncontrolled", traces=TRACES, **keys):
    scenario = {
        "days": 1,
        "replications": 1,
        "step_minutes": 60,
        "timezone": "Europe/Berlin",
        "draw_weeks": False,
        "output": {"traces": traces},
    }
    return cosim.run(scenario | keys, {"p": policy}, network=net, workers=1)


def by_pandapower(net, steps, powers):
    """`powers` gives, for a table and a column, the values [steps, elements]."""
    net = copy.deepcopy(net)
    rows = []
    for step in range(steps):
        for (table, column), values in powers.items():
            net[table][column] = values[step]
        pp.runpp(net, numba=False)
        losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
        rows.append((1e3 * net.res_ext_grid.p_mw.sum(), 1e3 * losses_mw, net.res_bus.vm_pu.min()))
    return pd.DataFrame(rows, columns=["import_kw", "losses_kw", "v_min_pu"])


def assert_agrees(trace, reference):
    for name, tolerance in (("import_kw", 1e-3), ("losses_kw", 1e-4), ("v_min_pu", 1e-6)):
        np.testing.assert_allclose(trace[name].iloc[: len(reference)], reference[name], atol=tolerance, rtol=0)


def said(results):
    return " ".join(results.provenance["notices"])
