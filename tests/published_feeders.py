"""The bundled feeders' published figures in other programs' formats, written without the product's code."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from matpower_model import branch, bus, gen, text_of

TABLES = Path(__file__).parents[1] / "networks/tables"
IEEE123 = tomllib.loads((TABLES / "ieee123.toml").read_text("utf-8"))
OPENDSS_LOSSES_KW = 95.652
"""Of the 123-node feeder. Not published: computed by OpenDSS from EPRI's script, with the IEEE's lengths and taps."""
_LOAD_MODELS = {"PQ": 1, "Z": 2, "I": 5}
_TO_PER_UNIT = """
%% The tables above are in kW, kvar and ohms.
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, ...
    VM, VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;      %% line to line
va = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / va);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def ieee69_table():
    """A row for each bus but the source, with its load and the line that feeds it."""
    return pd.read_csv(TABLES / "ieee69.csv", comment="#")


def ieee69_as_matpower():
    """As MATPOWER's distribution cases are written: closing statements convert the tables."""
    rows = list(ieee69_table().itertuples())
    case = {
        "bus": [bus(1, 3, kv=12.66), *(bus(row.bus, 1, row.load_kw, row.load_kvar, kv=12.66) for row in rows)],
        "gen": [gen(1)],
        "branch": [branch(row.fed_from, row.bus, row.r_ohm, row.x_ohm) for row in rows],
    }
    return text_of(case) + _TO_PER_UNIT


def ieee123_voltages_pu():
    """The IEEE's table: a row for each bus, and a column for each phase."""
    file = Path(__file__).parent / "fixtures/ieee123-voltages.csv"
    return pd.read_csv(file, comment="#", dtype={"bus": str}, index_col="bus")


def ieee123_as_opendss():
    """A script at the published taps, with its regulators' controls defined but off."""
    kv = IEEE123["kv"]
    step_down = IEEE123["transformer"]
    commands = [
        "set DefaultBaseFrequency=60",
        f"new circuit.ieee123 basekv={kv} bus1={IEEE123['source']} pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6",
        *_lines(),
        *_regulators(),
        f"new transformer.step_down buses=[{step_down['from']} {step_down['to']}] conns=[delta delta]",
        f"~ kvs=[{kv} {step_down['lv_kv']}] kvas=[{step_down['kva']} {step_down['kva']}]",
        f"~ xhl={step_down['x_percent']} %loadloss={step_down['r_percent']}",
        *_loads_and_capacitors(),
        f"set voltagebases=[{kv} {step_down['lv_kv']}]",
        "calcvoltagebases",
        "set controlmode=off tolerance=1e-9 maxiterations=100",
    ]
    return "\n".join(commands)


def _nodes(name, phases):
    return name + "".join(f".{'abc'.index(phase) + 1}" for phase in phases)


def _rated_kv(phases):
    return IEEE123["kv"] if len(phases) > 1 else IEEE123["kv"] / 3**0.5


def _matrix(upper_triangle, size, factor=1):
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = upper_triangle
    rows = [" ".join(map(str, factor * upper[: row + 1, row])) for row in range(size)]
    return f"[{' | '.join(rows)}]"


def _lines():
    nanofarads_per_microsiemens = 1e3 / (2 * np.pi * 60)
    for number, code in IEEE123["configurations"].items():
        size = len(code["phases"])
        yield f"new linecode.{number} nphases={size} units=mi"
        yield f"~ rmatrix={_matrix(code['r_ohm'], size)} xmatrix={_matrix(code['x_ohm'], size)}"
        yield f"~ cmatrix={_matrix(code['b_us'], size, nanofarads_per_microsiemens)}"
    for start, end, feet, number in IEEE123["lines"]:
        phases = IEEE123["configurations"][str(number)]["phases"]
        ends = f"bus1={_nodes(start, phases)} bus2={_nodes(end, phases)}"
        yield f"new line.{start}_{end} {ends} linecode={number} length={feet} units=ft"
    for start, end, closed in IEEE123["switches"]:
        if closed:
            yield f"new line.{start}_{end} bus1={start} bus2={end} r1=1e-6 r0=1e-6 x1=0 x0=0 c1=0 c0=0 length=1"


def _regulators():
    for start, end, phases, taps in IEEE123["regulators"]:
        relay = IEEE123["regulator_control"][start]
        for number, group in enumerate([phases] if relay.get("ganged") else phases):
            name = f"at{start}{group}"
            kv = _rated_kv(group)
            yield f"new transformer.{name} phases={len(group)} buses=[{_nodes(start, group)} {_nodes(end, group)}]"
            yield f"~ kvs=[{kv} {kv}] kvas=[5000 5000] xhl=0.001 %loadloss=0.00001 ppm=0"
            yield f"~ wdg=2 tap={1 + IEEE123['tap_step_pu'] * taps[number]}"
            yield f"new regcontrol.{name} transformer={name} winding=2 vreg={relay['level_v']} band={relay['band_v']}"
            yield f"~ ptratio={relay['pt_ratio']} ctprim={relay['ct_a']}"
            yield f"~ r={relay['r_v'][number]} x={relay['x_v'][number]}"


def _loads_and_capacitors():
    for name, phases, kvar in IEEE123["capacitors"]:
        yield f"new capacitor.{name} bus1={_nodes(name, phases)} phases={len(phases)}"
        yield f"~ kv={_rated_kv(phases)} kvar={kvar}"
    for name, phases, connection, model, kw, kvar in IEEE123["loads"]:
        count = 3 if phases == "abc" else 1
        yield f"new load.{name}{phases} bus1={_nodes(name, phases)} phases={count} conn={connection}"
        yield f"~ kv={_rated_kv(phases)} model={_LOAD_MODELS[model]} kw={kw} kvar={kvar} vminpu=0.5 vmaxpu=1.5"
