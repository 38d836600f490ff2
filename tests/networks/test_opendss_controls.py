"""RegControl and CapControl against OpenDSS's own static mode, on a circuit made for the purpose."""

from dataclasses import replace

import numpy as np
import pytest
from controlled_networks import assert_refereed, simulated
from helpers import hourly, quiet

from cosim.scenario.network import NetworkSpec
from cosim.simulation.feeder_building import build_feeder

opendssdirect = pytest.importorskip("opendssdirect")

TRUNK = """
new circuit.valley basekv=66 bus1=grid pu=1.02 mvasc3=9000 mvasc1=9000
new linecode.wire nphases=3 r1=0.25 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0 units=km normamps=400
"""
BRANCH = """
new transformer.t# buses=[grid head#] conns=[delta wye] kvs=[66 11] kvas=[8000 8000] xhl=9 %loadloss=0.6
new line.near# bus1=head# bus2=mid# linecode=wire length=3 units=km
new line.far# bus1=mid# bus2=end# linecode=wire length=2 units=km
new load.town# bus1=mid# kv=11 kw=2200 kvar=1100 vminpu=0.7 vmaxpu=1.3
new load.farm# bus1=end#.2 phases=1 kv=6.351 kw=350 kvar=170 vminpu=0.7 vmaxpu=1.3
new load.hydro# bus1=end# kv=11 kw=-700 kvar=0 status=fixed vminpu=0.7 vmaxpu=1.3
"""
REGULATOR = "new regcontrol.r# transformer=t# winding=2 vreg=122 band=2 ptratio=53 ctprim=400 "
BANK = """
new capacitor.c# bus1=end# kv=11 kvar=600 numsteps=@
new capcontrol.c# capacitor=c# element=line.near# terminal=2 ptratio=53 ctratio=10 delay=20 delayoff=10 """
# Each hangs on its own transformer, so that one run of OpenDSS tries them all.
CONTROLS = [
    REGULATOR + "r=4 x=7",
    REGULATOR + "ldc_z=6 ptphase=min maxtapchange=2",
    REGULATOR + "bus=end#.2 vlimit=140",
    REGULATOR + "r=9 x=9 vlimit=124 band=9",
    REGULATOR + "tapwinding=1 ptphase=max inversetime=yes",
    REGULATOR + "r=3 x=3 cogen=yes revvreg=119 revband=3 revr=1 revx=2 revthreshold=50",
    REGULATOR + "r=3 x=3 reversible=yes revneutral=yes",
    REGULATOR + "reversible=yes revvreg=121 revband=9",
    REGULATOR + BANK.replace("@", "1") + "type=voltage on=117 off=122.5 ptphase=2",
    BANK.replace("@", "3") + "type=kvar on=250 off=-50 terminal=1",
    BANK.replace("@", "1") + "type=current on=9 off=5 ctphase=max voltoverride=yes vmin=100 vmax=128",
    BANK.replace("@", "1") + "type=pf on=0.9 off=-0.8 terminal=1 pctminkvar=110",
    BANK.replace("@", "1") + "type=time on=7 off=19",
]
ENDING = "set voltagebases=[66 11]\ncalcvoltagebases\nset tolerance=1e-9 maxiterations=100 maxcontroliter=100\n"
HOURS = np.arange(1, 97) / 4
LOAD = 0.68 + 0.62 * np.sin(HOURS * np.pi / 6) + np.random.default_rng(0).uniform(-0.05, 0.05, 96)


def script(path, controls):
    branches = [(BRANCH + control + "\n").replace("#", str(number)) for number, control in enumerate(controls)]
    path.write_text(TRUNK + "".join(branches) + ENDING)
    return str(path)


def opendss_position(engine, name):
    if name.startswith("r"):
        engine.RegControls.Name(name)
        return engine.RegControls.TapNumber()
    engine.Capacitors.Name(name)
    return sum(engine.Capacitors.States())


def test_a_day_of_every_kind_of_control_agrees_with_opendss(tmp_path):
    path = script(tmp_path / "valley.dss", CONTROLS)
    grid = build_feeder(NetworkSpec(feeder=path, regulators="controlled"))._grid
    engine = opendssdirect.dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Text.Command(f'redirect "{path}"')
    engine.Solution.Solve()
    engine.Text.Command(f"new loadshape.day npts=96 minterval=15 mult={LOAD.tolist()}")
    engine.Text.Command("batchedit load..* yearly=day")
    engine.Text.Command("set mode=yearly stepsize=15m number=1 controlmode=static")

    loads = grid.solver.model.loads
    nothing = np.zeros((1, len(grid.bus_names)))
    ours = []
    theirs = []
    for hour, share in zip(HOURS, LOAD, strict=True):
        kva = np.array([[load.kva * (share if load.scales else 1) for load in loads]])
        state, _ = grid.settled(nothing, None, kva, np.ones(1, bool), hour, np.array([hour]))
        grid = replace(grid, state=state)
        ours.append(state["position"][0])
        engine.Solution.Solve()
        theirs.append([opendss_position(engine, name) for name in grid.controls.names])
    assert np.ptp(theirs, axis=0).min() > 0
    disagreeing = (np.array(ours) != theirs).sum(axis=0)
    assert dict(zip(grid.controls.names, disagreeing, strict=True)) == dict.fromkeys(grid.controls.names, 0)


def test_tables_give_a_circuit_a_tap_changer_and_a_capacitor(tmp_path):
    network = {
        "feeder": script(tmp_path / "valley.dss", ["", REGULATOR]),
        "tap_changers": [{"transformer": "T0", "target_pu": 1.03, "band_pu": 0.016, "step_percent": 1.25, "taps": 8}],
        "capacitors": [{"bus": "end0", "kvar": 200, "steps": 2, "on_pu": 1.0, "off_pu": 1.025}],
    }
    output = {"traces": ["position", "vm_pu"]}
    scenario = quiet(network=network, step_minutes=60, series={"load": hourly(LOAD[::4])}, output=output)
    feeder = build_feeder(NetworkSpec(**network))
    outcome = simulated(feeder, scenario)
    vm_pu = dict(zip(feeder.bus_names, outcome.traces["vm_pu"].T, strict=True))
    steps = outcome.traces["position capacitor 1 at end0"]
    assert np.abs(vm_pu["head0.a"] - 1.03).max() <= 0.008
    assert ((vm_pu["end0"] >= 1.0) | (steps == 2)).all()
    assert set(steps) >= {0, 2}
    assert np.ptp(outcome.traces["position r1"]) == 0
    assert any("r1" in notice and '"controlled"' in notice for notice in feeder._notices)
    assert_refereed(feeder, outcome)
