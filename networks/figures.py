"""The voltages, loadings, losses and import of a solved block of snapshots."""

import numpy as np

from cosim.foundation.compiling import piece
from cosim.networks.block import Block
from cosim.networks.circuit import Circuit
from cosim.networks.simd import Lanes, Rows, if_below, in_all_lanes, root


@piece
def _load_power(constant: complex, current: complex, impedance: complex, square: Lanes) -> tuple[Lanes, Lanes]:
    """What the three parts of a load draw, active and reactive, at a voltage whose square is given."""
    vm = root(square)
    p = constant.real + vm * current.real + square * impedance.real
    q = constant.imag + vm * current.imag + square * impedance.imag
    return p, q


@piece
def fill_voltages(circuit: Circuit, block: Block) -> None:
    """Fill in the voltage of every node, and its size at every node and bus."""
    for node in range(len(circuit.voltage)):
        if node < circuit.free:
            re = block.x[2 * node]
            im = block.x[2 * node + 1]
        else:
            re = in_all_lanes(circuit.voltage[node].real)
            im = in_all_lanes(circuit.voltage[node].imag)
        block.solved[2 * node] = re
        block.solved[2 * node + 1] = im
        block.node_vm[node] = root(re * re + im * im)
    without_node = in_all_lanes(np.nan)
    for bus in range(len(circuit.node_of_bus)):
        node = circuit.node_of_bus[bus]
        block.bus_vm[bus] = block.node_vm[node] if node >= 0 else without_node


@piece
def _times(factor: complex, voltage: Rows, node: int) -> tuple[Lanes, Lanes]:
    re = voltage[2 * node]
    im = voltage[2 * node + 1]
    return factor.real * re - factor.imag * im, factor.real * im + factor.imag * re


@piece
def _raise_to(highest: Rows, row: int, value: Lanes) -> None:
    highest[row] = if_below(highest[row], value, value, highest[row])


@piece
def load_branches(circuit: Circuit, block: Block) -> Lanes:
    """Fill in the squares of the branches' loadings, and return all losses."""
    voltage = block.solved
    losses = in_all_lanes(0.0)
    for row in range(circuit.rated + 1):
        block.loading[row] = in_all_lanes(0.0)
    for branch in range(len(circuit.branch_column)):
        f = circuit.branch_nodes[branch, 0]
        t = circuit.branch_nodes[branch, 1]
        for end in range(2):
            from_re, from_im = _times(circuit.branch_admittance[branch, 2 * end], voltage, f)
            to_re, to_im = _times(circuit.branch_admittance[branch, 2 * end + 1], voltage, t)
            re = from_re + to_re
            im = from_im + to_im
            here = t if end else f
            losses += voltage[2 * here] * re + voltage[2 * here + 1] * im
            percent = circuit.branch_percent[branch, end]
            _raise_to(block.loading, circuit.branch_column[branch] + 1, percent * percent * (re * re + im * im))
    losses += circuit.fixed_loss
    for node in range(len(circuit.shunt_conductance)):
        losses += circuit.shunt_conductance[node] * (block.node_vm[node] * block.node_vm[node])
    return losses


@piece
def load_probes(circuit: Circuit, block: Block, scale: Lanes) -> None:
    """Raise the squares of the loadings to those of the probes."""
    voltage = block.solved
    for probe in range(len(circuit.probe_column)):
        re = im = in_all_lanes(0.0)
        if probe < len(circuit.coupler_kva):  # it starts with the current that the buses on one side draw
            kva = circuit.coupler_kva
            node = circuit.node_of_bus[circuit.coupler_bus[circuit.coupler_start[probe]]]
            square = block.node_vm[node] * block.node_vm[node]
            p, q = _load_power(kva[probe, 1], kva[probe, 2], kva[probe, 3], square)
            p = kva[probe, 0].real + scale * p
            q = kva[probe, 0].imag + scale * q
            for entry in range(circuit.coupler_start[probe], circuit.coupler_start[probe + 1]):
                p += block.p_kw[circuit.coupler_bus[entry]]
                q += block.q_kvar[circuit.coupler_bus[entry]]
            percent = circuit.coupler_percent_per_kva[probe] / square
            re = (p * voltage[2 * node] + q * voltage[2 * node + 1]) * percent
            im = (p * voltage[2 * node + 1] - q * voltage[2 * node]) * percent
        for entry in range(circuit.probe_start[probe], circuit.probe_start[probe + 1]):
            term_re, term_im = _times(circuit.probe_weight[entry], voltage, circuit.probe_node[entry])
            re += term_re
            im += term_im
        _raise_to(block.loading, circuit.probe_column[probe] + 1, re * re + im * im)


@piece
def drawn_from_sources(circuit: Circuit, block: Block, scale: Lanes) -> tuple[Lanes, Lanes]:
    """The active and reactive power that loads and devices take at the slack nodes, or that leaves by branches."""
    active = reactive = in_all_lanes(0.0)
    for slack in range(circuit.free, len(circuit.voltage)):
        held = circuit.voltage[slack]
        for node in range(len(circuit.voltage)):
            admittance = circuit.slack_admittance[slack - circuit.free, node]
            if admittance.real or admittance.imag:
                re, im = _times(admittance, block.solved, node)
                active += held.real * re + held.imag * im
                reactive += held.imag * re - held.real * im
        vm = block.node_vm[slack]
        current = circuit.load[1, slack]
        impedance = circuit.load[2, slack]
        active += block.p[slack] + scale * vm * (current.real + vm * impedance.real)
        reactive += block.q[slack] + scale * vm * (current.imag + vm * impedance.imag)
    return active, reactive
