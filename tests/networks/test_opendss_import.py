import numpy as np
import pytest
from circuits import (
    BASES,
    SPLIT_PHASE,
    TRUNK,
    assert_matches,
    charger,
    load,
    nodes_apart_pu,
    opendss,
    said,
    solved,
    volts,
    written,
)
from hypothesis import given
from hypothesis import strategies as st

import cosim

pytestmark = pytest.mark.usefixtures("in_this_process")

CONNECTIONS = {
    "wye": "bus1=end phases=3 kv=12.47",
    "delta": "bus1=end phases=3 conn=delta kv=12.47",
    "one": "bus1=end.1 phases=1 kv=7.2",
    "two": "bus1=mid.2.3 phases=2 kv=12.47",
    "across": "bus1=end.3.1 phases=1 conn=delta kv=12.47",
    "open": "bus1=mid.1.2.3 phases=2 conn=delta kv=12.47",
}
CONTROLLED = """
new transformer.reg phases=1 buses=[end.1 boosted.1] kvs=[7.2 7.2] kvas=[1000 1000] xhl=0.01 %loadloss=0.001
new regcontrol.reg transformer=reg winding=2 vreg=124 band=2 ptratio=60 r=2 x=4
new transformer.ltc buses=[mid low] conns=[delta wye] kvs=[12.47 4.16] kvas=[2000 2000] xhl=6 %imag=1 %noloadloss=0.2
new regcontrol.ltc transformer=ltc winding=2 tapwinding=1 vreg=122 ptratio=20
new autotrans.auto phases=3 windings=2 buses=[mid lower] conns=[s w] kvs=[12.47 4.16] kvas=[900 900] xhx=3
new regcontrol.auto transformer=auto winding=2 vreg=124 ptratio=20
new capacitor.steps bus1=end kv=12.47 numsteps=3 kvar=[100 200 300]
new capcontrol.steps capacitor=steps element=line.second terminal=2 type=voltage ptratio=60 on=110 off=130
new capacitor.star bus1=mid bus2=mid.4.4.4 kv=12.47 kvar=300
new capcontrol.star capacitor=star element=line.first type=voltage ptratio=60 on=100 off=110
new load.far bus1=boosted.1 phases=1 kv=7.2 kw=400
new load.low bus1=low kv=4.16 kw=900
new load.lower bus1=lower kv=4.16 kw=300
"""
DELTA = """
new transformer.dd buses=[mid plant] conns=[delta delta] kvs=[12.47 4.8] kvas=[1500 1500] xhl=5
new line.cable bus1=plant bus2=pump linecode=wire length=1 units=km
new load.pump bus1=pump.1.2 phases=1 conn=delta kv=4.8 kw=300
set voltagebases=[12.47 4.8]
calcvoltagebases
"""


def loads_of(model, extra=""):
    zipv = "zipv=[0.3 0.5 0.2 1.1 -0.6 0.5 0.7] cvrwatts=0.8 cvrvars=2.7"
    return "\n".join(
        f"new load.{name}{model} {connection} kw=30 kvar=15 model={model} {zipv} {extra}"
        for name, connection in CONNECTIONS.items()
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("source_pu", "limits"),
    [(1.02, ""), (1.15, ""), (0.88, ""), (0.8, "vlowpu=0.85"), (0.66, "vminpu=0.55"), (0.9, "vminpu=0.4")],
)
def test_each_load_model_matches_within_above_and_below_its_band(tmp_path, source_pu, limits):
    path = written(
        tmp_path,
        TRUNK,
        *(loads_of(model, limits) for model in range(1, 9)),
        BASES,
        f"edit vsource.source pu={source_pu}",
    )
    feeder = cosim.load_feeder(path)
    scale = 1.0 if "vlowpu" in limits else 0.8
    engine = opendss(path, f"set loadmult={scale}", charger("end.2", 7.2, 50))
    assert_matches(feeder, solved(feeder, scale, end_b=50)[0], engine)
    assert feeder._notices == []


@pytest.mark.slow
def test_a_load_drops_out_smoothly(tmp_path):
    fading = (
        "new load.l bus1=end kv=12.47 kw=5 model=8 zipv=[0 0 1 0 0 1 0.8] vminpu=0.6\nedit vsource.source pu=0.8005"
    )
    path = written(tmp_path, TRUNK, fading, BASES)
    import_kw = solved(cosim.load_feeder(path))[0].import_kw[0]
    assert 1 < import_kw < 4
    assert import_kw == pytest.approx(-opendss(path).Circuit.TotalPower()[0], rel=1e-4)


def test_a_load_that_has_no_solution_at_its_jump_stays_at_the_limit(tmp_path):
    """Model 6 draws less just below vminpu, which lifts its voltage over the limit again."""
    feeder = load(tmp_path, TRUNK, "new load.big bus1=end kv=12.47 kw=1000 kvar=1500 model=6", BASES)
    flow = feeder.solve(np.zeros((200, len(feeder.bus_names))), load_scale=np.linspace(0.5, 5, 200))
    end_pu = flow.vm_pu[:, feeder.bus_names.index("end")]
    assert flow.converged.all()
    assert end_pu.min() < 0.94 and end_pu.max() > 0.96
    assert np.diff(end_pu).max() < 0.006


@pytest.mark.slow
def test_the_referee_accepts_either_of_two_solutions(tmp_path):
    """Just below vminpu model 4 draws more than just above, so it can rest on either side."""
    feeder = load(tmp_path, TRUNK, "new load.big bus1=end kv=12.47 kw=1500 kvar=1500 model=4 cvrvars=4", BASES)
    p_kw = np.zeros((30, len(feeder.bus_names)))
    scale = np.linspace(1, 1.6, 30)
    ours = feeder.solve(p_kw, load_scale=scale)
    assert ours.vm_pu[0].min() > 0.95 > ours.vm_pu[-1].min()
    assert np.abs(feeder._referee().solve(p_kw, p_kw, scale).vm_pu - ours.vm_pu).max() < 1e-6
    from_below = [opendss(tmp_path / "Master.dss", "set loadmult=3", "solve", f"set loadmult={one}") for one in scale]
    assert max(nodes_apart_pu(feeder, *pair) for pair in zip(ours.vm_pu, from_below, strict=True)) > 1e-3


def test_the_scripts_own_factors_and_statuses_hold(tmp_path):
    statuses = "\n".join(
        f"new load.{one} bus1=end kv=12.47 kw=300 status={one}" for one in ("variable", "fixed", "exempt")
    )
    path = written(tmp_path, TRUNK, statuses, BASES, "set loadmult=0.5 %growth=10 year=3")
    feeder = cosim.load_feeder(path)
    assert_matches(feeder, solved(feeder)[0], opendss(path))
    assert_matches(feeder, solved(feeder, 3)[0], opendss(path, "set loadmult=1.5"))


def test_loads_can_all_be_admittances_while_devices_are_not(tmp_path):
    path = written(tmp_path, TRUNK, "new load.l bus1=end kv=12.47 kw=2000", BASES, "set loadmodel=admittance")
    feeder = cosim.load_feeder(path)
    assert_matches(feeder, solved(feeder)[0], opendss(path))
    p_kw = np.full((1, len(feeder.bus_names)), 50.0)
    assert feeder._referee().solve(p_kw, 0 * p_kw, np.ones(1)).vm_pu == pytest.approx(feeder.solve(p_kw).vm_pu)


def test_controls_stand_where_opendss_settles_them_and_each_snapshot_can_move_them(tmp_path):
    path = written(tmp_path, TRUNK, CONTROLLED, BASES)
    feeder = cosim.load_feeder(path)
    solver = feeder._solver
    assert [control.name for control in solver.model.controls] == ["reg", "ltc", "auto", "steps", "star"]
    assert solver.positions[0] > 0 and solver.positions[3:] == (3, 0)
    positions = np.array([solver.positions, [-7, 3, 2, 1, 1], [16, -16, 0, 0, 0]])
    p_kw = np.zeros((3, len(feeder.bus_names)))
    flow = solver.solve_at(p_kw, p_kw, np.ones(3), positions)[0]
    referee = feeder._referee().solve(p_kw, p_kw, np.ones(3), positions)
    for figure in ("vm_pu", "losses_kw", "loading_percent"):
        np.testing.assert_allclose(getattr(flow, figure), getattr(referee, figure), rtol=1e-5)
    moved = opendss(
        path,
        "edit transformer.reg wdg=2 tap=0.95625",
        "edit transformer.ltc wdg=1 tap=1.01875",
        "edit autotrans.auto wdg=2 tap=1.0125",
        "edit capacitor.steps states=[1 0 0]",
        "close capacitor.star 1",
        "edit capacitor.star states=[1]",
    )
    for row, engine in enumerate([opendss(path), moved]):
        assert flow.losses_kw[row] == pytest.approx(engine.Circuit.Losses()[0] / 1e3, rel=1e-5)
        boosted_v = flow.vm_pu[row, feeder.bus_names.index("boosted.a")] * 12470 / 3**0.5
        assert boosted_v == pytest.approx(volts(engine, "boosted.1"), rel=1e-7)


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    """Through the child process, as a user loads it."""
    pytest.importorskip("opendssdirect")
    return load(tmp_path_factory.mktemp("varied"), TRUNK, CONTROLLED, SPLIT_PHASE, loads_of(4), BASES)


@pytest.mark.slow
@given(seed=st.integers(0, 1000), count=st.integers(1, 40))
def test_a_snapshot_is_the_same_alone_and_in_any_batch(varied, seed, count):
    rng = np.random.default_rng(seed)
    p_kw = 20 * rng.normal(size=(count, len(varied.bus_names))) * (rng.random((count, len(varied.bus_names))) < 0.05)
    scale = rng.uniform(0, 3, count)
    positions = np.column_stack([rng.integers(-16, 17, (count, 3)), rng.integers(0, 2, (count, 2))]).astype(float)
    together = varied._solver.solve_at(p_kw, p_kw / 4, scale, positions)[0]
    row = [rng.integers(count)]
    alone = varied._solver.at(positions[row][0]).solve(p_kw[row], p_kw[row] / 4, scale[row])
    for figure in ("vm_pu", "losses_kw", "import_kw", "loading_percent", "unbalance_percent"):
        np.testing.assert_array_equal(getattr(together, figure)[row], getattr(alone, figure))


@pytest.mark.slow
def test_a_demand_beyond_collapse_has_no_solution(varied):
    flow, _ = solved(varied, house=5000)
    assert not flow.converged[0] and np.isnan(flow.vm_pu).all()


@pytest.mark.slow
def test_a_split_phase_service_takes_a_charger_across_both_legs(tmp_path):
    path = written(tmp_path, TRUNK, SPLIT_PHASE, BASES)
    feeder = cosim.load_feeder(path)
    flow, vm_pu = solved(feeder, house=7)
    engine = opendss(path, charger("house.1.2", 0.24, 7))
    assert_matches(feeder, flow, engine)
    assert vm_pu["house"] == pytest.approx(volts(engine, "house.1", "house.2") / (2 * 208 / 3**0.5))
    theirs = dict(zip(engine.PDElements.AllNames(), engine.PDElements.AllPctNorm(), strict=True))
    ours = dict(zip(feeder._grid.branch_names, flow.loading_percent[0], strict=True))
    assert ours == pytest.approx({name.partition(".")[2]: percent for name, percent in theirs.items()}, rel=1e-5)
    assert_matches(feeder, solved(feeder, house_b=3)[0], opendss(path, charger("house.2", 0.12, 3)))


def test_a_delta_system_is_judged_and_loaded_from_line_to_line(tmp_path):
    path = written(tmp_path, TRUNK, DELTA)
    feeder = cosim.load_feeder(path)
    flow, vm_pu = solved(feeder, pump_c=100)
    engine = opendss(path, charger("pump.3.1", 4.8, 100))
    for phase, ends in {"a": "12", "b": "23", "c": "31"}.items():
        assert vm_pu[f"pump.{phase}"] == pytest.approx(volts(engine, *(f"pump.{end}" for end in ends)) / 4800)
    assert vm_pu["mid.a"] == pytest.approx(volts(engine, "mid.1") / (12470 / 3**0.5))
    assert flow.losses_kw[0] == pytest.approx(engine.Circuit.Losses()[0] / 1e3, rel=1e-4)
    assert said(feeder).endswith("a-b, b-c and c-a: plant, pump.")


def test_open_delta_regulators_keep_their_system_a_delta(tmp_path):
    regulators = """
    new transformer.ab phases=1 buses=[pump.1.2 raised.1.2] conns=[delta delta] kvs=[4.8 4.8] xhl=1 taps=[1 1.05]
    new transformer.cb phases=1 buses=[pump.3.2 raised.3.2] conns=[delta delta] kvs=[4.8 4.8] xhl=1
    new regcontrol.cb transformer=cb winding=2 vreg=125 ptratio=40
    new line.jumper phases=1 bus1=pump.2 bus2=raised.2 r0=1e-3 r1=1e-3 x0=0 x1=0 c0=0 c1=0
    new load.beyond bus1=raised conn=delta kv=4.8 kw=200
    calcvoltagebases
    """
    path = written(tmp_path, TRUNK, DELTA, regulators)
    _, vm_pu = solved(cosim.load_feeder(path), 0.5)
    engine = opendss(path, "set loadmult=0.5")
    assert vm_pu["raised.c"] == pytest.approx(volts(engine, "raised.3", "raised.1") / 4800)


def test_a_high_leg_is_no_overvoltage(tmp_path):
    bank = """
    new transformer.lighting phases=1 windings=3 buses=[end.1 shop.1.0 shop.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
    new transformer.power phases=1 buses=[end.2 shop.2.3] kvs=[7.2 0.24] kvas=[25 25]
    new load.motor bus1=shop conn=delta kv=0.24 kw=10
    set voltagebases=[12.47 0.24]
    calcvoltagebases
    """
    path = written(tmp_path, TRUNK, bank)
    flow, vm_pu = solved(cosim.load_feeder(path))
    assert vm_pu["shop.b"] == pytest.approx(volts(opendss(path), "shop.2", "shop.3") / 240)
    assert 0.98 < flow.vm_pu.min() < flow.vm_pu.max() < 1.03


def test_a_neutral_wire_is_the_reference_and_is_not_itself_judged(tmp_path):
    four_wires = """
    new transformer.lv buses=[end board.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[200 200]
    new reactor.earth phases=1 bus1=board.4 bus2=rod.4 r=0.1 x=0
    new reactor.rod phases=1 bus1=rod.4 bus2=rod.0 r=2 x=0
    new line.street phases=4 bus1=board.1.2.3.4 bus2=home.1.2.3.4 length=0.2 normamps=200
    ~ rmatrix=[0.3|0.05 0.3|0.05 0.05 0.3|0.05 0.05 0.05 0.3] xmatrix=[0.7|0.6 0.7|0.6 0.6 0.7|0.6 0.6 0.6 0.7]
    ~ cmatrix=[0|0 0|0 0 0|0 0 0 0]
    new load.home bus1=home.1.4 phases=1 kv=0.277 kw=10
    """
    path = written(tmp_path, TRUNK, four_wires, BASES)
    feeder = cosim.load_feeder(path)
    flow, vm_pu = solved(feeder, home_b=7)
    engine = opendss(path, charger("home.2.4", 0.277, 7))
    assert vm_pu["home.b"] == pytest.approx(volts(engine, "home.2", "home.4") / (480 / 3**0.5))
    assert flow.vm_pu.min() > 0.95
    assert "judged against it: board, home." in said(feeder)
    referee = feeder._referee().solve(*np.zeros((2, 1, len(feeder.bus_names))), np.ones(1))
    assert referee.losses_kw == pytest.approx(solved(feeder)[0].losses_kw, rel=1e-5)


@pytest.mark.slow
def test_a_star_point_that_only_loads_hold_is_solved(tmp_path):
    loads = "new load.star bus1=end.1.2.3.4 kv=12.47 kw=600 model=2\nnew load.one bus1=end.1 phases=1 kv=7.2 kw=300"
    path = written(tmp_path, TRUNK, loads, BASES)
    flow, vm_pu = solved(cosim.load_feeder(path), 0.4, end_b=100)
    engine = opendss(path, "set loadmult=0.4", charger("end.2", 7.2, 100))
    assert vm_pu["end.b"] == pytest.approx(volts(engine, "end.2") / (12470 / 3**0.5))
    assert flow.losses_kw[0] == pytest.approx(engine.Circuit.Losses()[0] / 1e3, rel=1e-4)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("bases", ["", "set voltagebases=[12.47]\ncalcvoltagebases"])
def test_a_missing_voltage_base_comes_from_the_transformers(tmp_path, bases):
    path = written(tmp_path, TRUNK, SPLIT_PHASE, bases)
    feeder = cosim.load_feeder(path)
    assert solved(feeder)[1]["house.a"] == pytest.approx(volts(opendss(path), "house.1") / 120, rel=5e-4)
    assert "no base within 10 %" in said(feeder)


def test_what_no_source_reaches_is_unserved(tmp_path):
    cut = """
    new line.tie bus1=end bus2=island switch=yes
    new line.spur bus1=island bus2=beach linecode=wire
    new line.gone bus1=end bus2=lost linecode=wire enabled=no
    new load.beach bus1=beach kv=12.47 kw=40
    new load.lost bus1=lost.1 phases=1 kv=7.2 kw=2
    new load.off bus1=end kv=12.47 kw=500 enabled=no
    new pvsystem.beach bus1=beach kv=12.47 pmpp=10 kva=10
    new load.end bus1=end kv=12.47 kw=100
    open line.tie 2
    """
    feeder = load(tmp_path, TRUNK, cut, BASES)
    flow, vm_pu = solved(feeder, island_a=5)
    assert flow.unserved_kw[0] == pytest.approx(47)
    assert flow.import_kw[0] - flow.losses_kw[0] == pytest.approx(100)
    assert {name.partition(".")[0] for name, vm in vm_pu.items() if np.isnan(vm)} == {"island", "beach", "lost"}


@pytest.mark.slow
def test_plants_a_mesh_and_further_sources_match(tmp_path):
    more = """
    new line.ring bus1=source bus2=end linecode=wire length=6 units=km
    new vsource.second bus1=other basekv=12.47 pu=1.01 angle=-1 mvasc3=50 mvasc1=40
    new reactor.link bus1=other bus2=mid r=1 x=3
    new capacitor.series bus1=end bus2=past cuf=400
    new load.past bus1=past kv=12.47 kw=1500
    new generator.three bus1=end kv=12.47 kw=300 kvar=-50
    new generator.delta bus1=mid conn=delta kv=12.47 kw=200 pf=0.9
    new generator.across bus1=mid.1.3 phases=1 conn=delta kv=12.47 kw=80 pf=1
    new pvsystem.roof bus1=house.1.2 phases=1 kv=0.24 pmpp=6 kva=5 pf=0.95
    new storage.shed bus1=end.3 phases=1 kv=7.2 kwrated=50 kva=50 kwhrated=200 state=discharging %discharge=60
    new isource.test bus1=mid.2 phases=1 amps=3 angle=-100
    """
    path = written(tmp_path, TRUNK, SPLIT_PHASE, more, BASES)
    feeder = cosim.load_feeder(path)
    flow, _ = solved(feeder, 0.6)
    engine = opendss(path, "set loadmult=0.6")
    assert nodes_apart_pu(feeder, flow.vm_pu[0], engine) < 1e-6
    assert flow.losses_kw[0] == pytest.approx(engine.Circuit.Losses()[0] / 1e3, rel=1e-4)
    referee = feeder._referee().solve(*np.zeros((2, 1, len(feeder.bus_names))), np.array([0.6]))
    assert referee.import_kw == pytest.approx(flow.import_kw, abs=1e-2)
    assert "isource.test" in said(feeder)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("new generator.g bus1=end kv=12.47 kw=300 model=3 vpu=1.01 maxkvar=900 minkvar=-900", "hold no voltage"),
        ("new generator.g bus1=end.1 phases=1 kv=12.47 kw=300", "Check their kV: generator.g"),
        ("new indmach012.m bus1=end kv=12.47 kw=300 kva=400", "indmach012.m"),
        ("new fuse.f monitoredobj=line.second ratedcurrent=500", "never act"),
        ("new pvsystem.small bus1=end kv=12.47 pmpp=50", "%cutin: small"),
        ("new fault.f bus1=end.1 r=500", "fault.f"),
        ("new line.bare bus1=end bus2=far", "default rating of 400 A"),
        ("new loadshape.s npts=2 mult=[1 2]\nnew load.l bus1=end kv=12.47 duty=s", "Duty shapes"),
        ("new pvsystem.p bus1=end kv=12.47\nnew expcontrol.e", "expcontrol.e"),
    ],
)
def test_what_is_not_modelled_is_named_and_the_stated_case_still_matches(tmp_path, commands, words):
    path = written(tmp_path, TRUNK, commands, BASES)
    feeder = cosim.load_feeder(path)
    assert words in said(feeder)
    assert nodes_apart_pu(feeder, solved(feeder)[0].vm_pu[0], opendss(path)) < 1e-6


def test_a_gap_in_the_import_shows_in_a_notice(tmp_path):
    grown = "new growthshape.g npts=1 year=[1] mult=[1.5]\nnew load.l bus1=end kv=12.47 kw=500 growth=g\nset year=3"
    assert "differs from OpenDSS's solution" in said(load(tmp_path, TRUNK, grown, BASES))


def test_a_circuit_without_a_source_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"OpenDSS|Vsource"):
        load(tmp_path, TRUNK, BASES, "disable vsource.source")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("master", "nodes", "losses_kw", "lowest_pu"),
    [
        ("IEEETestCases/13Bus/IEEE13Nodeckt.dss", 41, 112.391, 0.96084),
        ("IEEETestCases/34Bus/ieee34Mod1.dss", 95, 273.513, 0.92310),
        ("IEEETestCases/8500-Node/Master.dss", 8531, 1210.259, 0.92565),
        ("EPRITestCircuits/ckt5/Master_ckt5.dss", 3437, 266.025, 0.94293),
        ("EPRITestCircuits/epri_dpv/J1/Master_withPV.dss", 4245, 335.566, 0.96794),
    ],
)
def test_public_circuits_match(data, master, nodes, losses_kw, lowest_pu):
    path = data / "feeders/opendss" / master
    feeder = cosim.load_feeder(path)
    flow, _ = solved(feeder)
    assert len(feeder.bus_names) - len(feeder.net.bus) == nodes
    assert flow.losses_kw[0] == pytest.approx(losses_kw, abs=1e-3)
    assert flow.vm_pu.min() == pytest.approx(lowest_pu, abs=1e-5)
    assert "differs" not in said(feeder) and "no base" not in said(feeder)
