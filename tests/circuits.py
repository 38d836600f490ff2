"""Small OpenDSS circuits, and OpenDSS's own answers for them."""

import numpy as np
import pytest

import cosim

TRUNK = """
new circuit.town basekv=12.47 pu=1.02 bus1=source mvasc3=200 mvasc1=180
new linecode.wire nphases=3 r1=0.3 x1=0.6 r0=0.8 x0=1.9 c1=3 c0=1.5 units=km normamps=300
new line.first bus1=source bus2=mid linecode=wire length=2 units=km
new line.second bus1=mid bus2=end linecode=wire length=3 units=km
"""
SPLIT_PHASE = """
new transformer.pole phases=1 windings=3 buses=[end.2 drop.1.0 drop.0.2] kvs=[7.2 0.12 0.12] kvas=[25 25 25]
~ %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %noloadloss=0.2 %imag=0.5
new line.triplex phases=2 bus1=drop.1.2 bus2=House.1.2 rmatrix=[0.4|0.1 0.4] xmatrix=[0.17|0.13 0.17]
~ cmatrix=[0|0 0] length=0.1 normamps=150
new load.lights bus1=house.1 phases=1 kv=0.12 kw=2 pf=0.95
new load.oven bus1=house.1.2 phases=1 kv=0.24 kw=4 pf=1
"""
BASES = """
set voltagebases=[12.47 4.16 0.48 0.208]
calcvoltagebases
"""


def written(folder, *parts, name="Master.dss"):
    path = folder / name
    path.write_text("\n".join(parts))
    return path


def opendss(path, *commands):
    """Its controls settled, and then held while the further commands are solved."""
    engine = pytest.importorskip("opendssdirect").dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    for command in (f'redirect "{path}"', "set maxiterations=500 maxcontroliter=200", "solve"):
        engine.Text.Command(command)
    for command in ("set controlmode=off tolerance=1e-9", *commands, "solve"):
        engine.Text.Command(command)
    assert engine.Solution.Converged()
    return engine


def charger(terminal, kv, kw):
    return (
        f"new load.charger bus1={terminal} phases=1 kv={kv} kw={kw} pf=1 status=fixed vminpu=0.1 vlowpu=0.05 vmaxpu=3"
    )


def volts(engine, start, end=None):
    """Between two nodes such as end.1."""
    nodes = [name.lower() for name in engine.Circuit.YNodeOrder()]
    found = dict(zip(nodes, np.array(engine.Circuit.YNodeVArray()).view(complex), strict=True))
    return abs(found[start] - found.get(end, 0))


def solved(feeder, load_scale=1.0, **demand_kw):
    """The flow, and its voltages by name. In a keyword, an underscore stands for the dot."""
    flow = feeder.solve([demand_kw.get(name.replace(".", "_"), 0) for name in feeder.bus_names], load_scale=load_scale)
    return flow, dict(zip(feeder.bus_names, flow.vm_pu[0], strict=True))


def nodes_apart_pu(feeder, vm_pu, engine):
    """The largest difference over all of OpenDSS's nodes."""
    column = {name: number for number, name in enumerate(feeder.bus_names)}
    columns = [column[f"{name[:-1]}{'abc'[int(name[-1]) - 1]}"] for name in engine.Circuit.AllNodeNames()]
    return np.abs(vm_pu[columns] - engine.Circuit.AllBusMagPu()).max()


def assert_matches(feeder, flow, engine, within_pu=1e-6):
    assert nodes_apart_pu(feeder, flow.vm_pu[0], engine) < within_pu
    assert flow.losses_kw[0] == pytest.approx(engine.Circuit.Losses()[0] / 1e3, rel=1e-4, abs=1e-3)
    assert flow.import_kw[0] == pytest.approx(-engine.Circuit.TotalPower()[0], rel=1e-5, abs=1e-3)


def load(folder, *parts):
    return cosim.load_feeder(written(folder, *parts))


def said(feeder):
    return " ".join(feeder._notices)
