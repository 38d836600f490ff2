"""MATPOWER's power flow, written from its documented model. It shares no code with the product."""

from collections import namedtuple
from dataclasses import dataclass

import numpy as np

BASE_MVA = 10
Bus = namedtuple("Bus", "number kind pd qd gs bs area vm va kv zone vmax vmin")
Gen = namedtuple("Gen", "bus pg qg qmax qmin vg mbase on pmax pmin")
Branch = namedtuple("Branch", "start end r x b rate rate_b rate_c tap shift on")


@dataclass
class Solution:
    vm_pu: list
    import_kw: float
    losses_kw: float
    loading_percent: list
    """Pairs of "from-to" and the loading, for each rated branch in service."""


def bus(number, kind, pd=0, qd=0, gs=0, bs=0, va=0, kv=11):
    return Bus(number, kind, pd, qd, gs, bs, 1, 1, va, kv, 1, 1.1, 0.9)


def gen(at, pg=0, qg=0, vg=1, on=1):
    return Gen(at, pg, qg, 99, -99, vg, BASE_MVA, on, 99, 0)


def branch(start, end, r=0.03, x=0.1, b=0, rate=0, tap=0, shift=0, on=1):
    return Branch(start, end, r, x, b, rate, 0, 0, tap, shift, on)


def text_of(case):
    lines = ["function mpc = made_up", "mpc.version = '2';", f"mpc.baseMVA = {BASE_MVA};"]
    for name, rows in case.items():
        lines += [f"mpc.{name} = [", *("\t".join(map(str, row)) + ";" for row in rows), "];"]
    return "\n".join(lines) + "\n"


def power_flow(case, load_scale=1.0):
    buses = [row for row in case["bus"] if row.kind != 4]
    node = {row.number: position for position, row in enumerate(buses)}
    gens = [row for row in case["gen"] if row.on > 0 and row.bus in node]
    branches = [row for row in case["branch"] if row.on and row.start in node and row.end in node]

    admittance = np.diag([complex(row.gs, row.bs) / BASE_MVA for row in buses])
    for row in branches:
        ends = [node[row.start], node[row.end]]
        admittance[np.ix_(ends, ends)] += _two_port(row)

    injected = np.array([-load_scale * complex(row.pd, row.qd) / BASE_MVA for row in buses])
    vm = np.array([row.vm for row in buses], dtype=float)
    kinds = np.ones(len(buses))
    for row in gens:
        at = node[row.bus]
        injected[at] += complex(row.pg, row.qg) / BASE_MVA
        kinds[at] = buses[at].kind
        if kinds[at] != 1:
            vm[at] = row.vg
    if 3 not in kinds:
        kinds[np.argmax(kinds == 2)] = 3
    voltage = _newton(admittance, injected, vm, np.radians([row.va for row in buses]), kinds)

    missing = (voltage * np.conj(admittance @ voltage) - injected).real * BASE_MVA
    import_mw = 0
    for at in np.flatnonzero(kinds == 3):
        slack = next(row for row in gens if node[row.bus] == at)
        import_mw += slack.pg + missing[at]
    losses_mw = sum(row.gs * abs(voltage[node[row.number]]) ** 2 for row in buses)
    loadings = []
    for row in branches:
        at_ends = voltage[[node[row.start], node[row.end]]]
        currents = _two_port(row) @ at_ends
        losses_mw += (at_ends @ currents.conj()).real * BASE_MVA
        if row.rate > 0:
            loadings.append((f"{row.start}-{row.end}", 100 * np.abs(currents).max() * BASE_MVA / row.rate))
    vm_pu = [abs(voltage[node[row.number]]) if row.number in node else np.nan for row in case["bus"]]
    return Solution(vm_pu, 1e3 * import_mw, 1e3 * losses_mw, loadings)


def _two_port(row):
    series = 1 / complex(row.r, row.x)
    own = series + 0.5j * row.b
    ratio = (row.tap or 1) * np.exp(1j * np.radians(row.shift))
    return np.array([[own / abs(ratio) ** 2, -series / np.conj(ratio)], [-series / ratio, own]])


def _newton(admittance, injected, vm, va, kinds):
    polar = np.concatenate([va, vm])
    unknown = np.concatenate([kinds != 3, kinds == 1])

    def voltage(point):
        return point[len(va) :] * np.exp(1j * point[: len(va)])

    def mismatch(point):
        power = voltage(point) * np.conj(admittance @ voltage(point)) - injected
        return np.concatenate([power.real, power.imag])[unknown]

    for _ in range(20):
        error = mismatch(polar)
        if np.abs(error).max(initial=0) < 1e-11:
            return voltage(polar)
        slopes = [(mismatch(polar + 1e-7 * step) - error) / 1e-7 for step in np.eye(len(polar))[unknown]]
        polar[unknown] -= np.linalg.solve(np.column_stack(slopes), error)
    raise AssertionError("the case has no solution")
