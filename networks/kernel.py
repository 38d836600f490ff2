"""The compiled power flow: a chord iteration on many snapshots side by side.

With J the Jacobian of the current balance F at one operating point, each pass solves J x' = J x - F(x).
The admittances cancel on the right, which leaves one term per node, so a pass costs one sparse solve.
Every working array has the snapshot ("lane") innermost, for SIMD.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.compiling import compiled, inlined
from cosim.networks.circuit import Circuit, Indices, Linearisation
from cosim.networks.flow import Floats
from cosim.networks.simd import subtract_1, subtract_8, subtract_32

LANES = 64
TOLERANCE_PU = 5e-8
"""On the 2-norm of the error that remains in all voltages, as the last passes' changes show it."""
_RUNAWAY_PU = 1e3

_compiled = partial(compiled, fastmath={"contract"})


@_compiled
def gather_demand(
    circuit: Circuit, p_kw: Floats, q_kvar: Floats, load_scale: Floats, first: int, p: Floats, q: Floats
) -> None:
    """Fill [nodes, lanes] with the constant-power demand of the snapshots from `first` on."""
    lanes = p.shape[1]
    scale = load_scale[first : first + lanes]
    per_kw = 1.0 / circuit.base_kw
    for node in range(p.shape[0]):
        fixed, load = circuit.fixed_demand[node], circuit.load[0, node]
        for lane in range(lanes):
            p[node, lane] = fixed.real + load.real * scale[lane]
            q[node, lane] = fixed.imag + load.imag * scale[lane]
    for bus, node in enumerate(circuit.node_of_bus):
        if node < 0:
            continue
        for lane in range(lanes):
            p[node, lane] += p_kw[first + lane, bus] * per_kw
        if q_kvar.shape[0]:
            for lane in range(lanes):
                q[node, lane] += q_kvar[first + lane, bus] * per_kw
    for pair, share in enumerate(circuit.spread_share):
        bus, node = circuit.spread[pair, 0], circuit.spread[pair, 1]
        for lane in range(lanes):
            p[node, lane] += p_kw[first + lane, bus] * share * per_kw
        if q_kvar.shape[0]:
            for lane in range(lanes):
                q[node, lane] += q_kvar[first + lane, bus] * share * per_kw


@_compiled
def _right_hand_side(
    circuit: Circuit, at: Linearisation, p: Floats, q: Floats, scale: Floats, x: Floats, out: Floats
) -> None:
    lanes = x.shape[1]
    p_now, q_now = np.empty(lanes), np.empty(lanes)
    for node in range(circuit.free):
        re, im = x[2 * node], x[2 * node + 1]
        out_re, out_im = out[at.row_position[2 * node]], out[at.row_position[2 * node + 1]]
        drawn_p, drawn_q = p[node], q[node]
        current, impedance = circuit.load[1, node], circuit.load[2, node]
        regulated = node < circuit.regulated_vm.size
        if regulated or current != 0 or impedance != 0:
            for lane in range(lanes):
                vm = math.sqrt(re[lane] * re[lane] + im[lane] * im[lane])
                p_now[lane] = drawn_p[lane] + scale[lane] * vm * (current.real + vm * impedance.real)
                q_now[lane] = drawn_q[lane] + scale[lane] * vm * (current.imag + vm * impedance.imag)
            drawn_p, drawn_q = p_now, q_now
        if regulated:
            for lane in range(lanes):
                drawn_q[lane] += x[2 * circuit.free + node, lane]
        rr, ri, ir, ii = at.slope[node, 0], at.slope[node, 1], at.slope[node, 2], at.slope[node, 3]
        source_re, source_im = at.source[2 * node], at.source[2 * node + 1]
        for lane in range(lanes):
            a, b = re[lane], im[lane]
            inverse = 1.0 / (a * a + b * b)
            drawn_re = (drawn_p[lane] * a + drawn_q[lane] * b) * inverse
            drawn_im = (drawn_p[lane] * b - drawn_q[lane] * a) * inverse
            out_re[lane] = source_re + rr * a + ri * b - drawn_re
            out_im[lane] = source_im + ir * a + ii * b - drawn_im
        if regulated:
            row = 2 * circuit.free + node
            a0, b0 = at.start[2 * node], at.start[2 * node + 1]
            inverse = 1.0 / (a0 * a0 + b0 * b0)
            held = circuit.regulated_vm[node] ** 2
            for lane in range(lanes):
                a, b = re[lane], im[lane]
                out_re[lane] += b0 * inverse * x[row, lane]
                out_im[lane] -= a0 * inverse * x[row, lane]
                out[at.row_position[row], lane] = held - a * a - b * b + 2 * (a0 * a + b0 * b)
    for load in range(len(circuit.delta_load)):  # few enough to leave out of the Jacobian
        f, t = 2 * circuit.delta_nodes[load, 0], 2 * circuit.delta_nodes[load, 1]
        constant, current, impedance = circuit.delta_load[load]
        for lane in range(lanes):
            across = complex(x[f, lane] - x[t, lane], x[f + 1, lane] - x[t + 1, lane])
            square = across.real**2 + across.imag**2
            drawn = (
                (constant + math.sqrt(square) * current + square * impedance).conjugate()
                * across
                * (scale[lane] / square)
            )
            out[at.row_position[f], lane] -= drawn.real
            out[at.row_position[f + 1], lane] -= drawn.imag
            out[at.row_position[t], lane] += drawn.real
            out[at.row_position[t + 1], lane] += drawn.imag


@inlined
def _eliminate(rows: Floats, row: int, start: Indices, column: Indices, value: Floats) -> None:
    lanes, first, end = rows.shape[1], start[row], start[row + 1]
    for lane in range(0, lanes - 31, 32):
        subtract_32(rows, row, lane, first, end, column, value)
    for lane in range(lanes - lanes % 32, lanes - 7, 8):
        subtract_8(rows, row, lane, first, end, column, value)
    for lane in range(lanes - lanes % 8, lanes):
        subtract_1(rows, row, lane, first, end, column, value)


@_compiled
def _substitute(at: Linearisation, rows: Floats) -> None:
    size, lanes = rows.shape
    for row in range(size):
        _eliminate(rows, row, at.lower_start, at.lower_column, at.lower_value)
    for row in range(size - 1, -1, -1):
        _eliminate(rows, row, at.upper_start, at.upper_column, at.upper_value)
        factor, target = at.inverse_pivot[row], rows[row]
        for lane in range(lanes):
            target[lane] *= factor


@_compiled
def iterate(circuit: Circuit, at: Linearisation, p: Floats, q: Floats, scale: Floats, x: Floats, passes: int) -> Floats:
    """Iterate `x` from the linearisation's own point. Return each lane's remaining error.

    A lane stops moving once it has converged or run away, so no snapshot depends on its neighbours.
    """
    size, lanes = x.shape
    for row in range(size):
        for lane in range(lanes):
            x[row, lane] = at.start[row]
    solved = np.empty((size, lanes))
    squares, moving, last_change, error = np.empty(lanes), np.ones(lanes), np.ones(lanes), np.ones(lanes)
    for done in range(passes):
        _right_hand_side(circuit, at, p, q, scale, x, solved)
        _substitute(at, solved)
        squares[:] = 0.0
        for row in range(size):
            old, new = x[row], solved[at.column_position[row]]
            weight = 1.0 if row < 2 * circuit.free else 0.0
            for lane in range(lanes):
                step = (new[lane] - old[lane]) * moving[lane]  # a factor, as a masked store is slow
                old[lane] += step
                squares[lane] += step * step * weight
        for lane in range(lanes):
            if moving[lane]:
                change = math.sqrt(squares[lane])
                # Once changes shrink by a steady ratio, all that is to come is under twice the next one.
                error[lane] = change * (min(2 * change / last_change[lane], 1.0) if done > 1 else 1.0)
                last_change[lane], moving[lane] = change, TOLERANCE_PU < error[lane] < _RUNAWAY_PU
        if not moving.any():
            break
    return error


@_compiled
def _coupled_demand(
    circuit: Circuit, coupler: int, p_kw: Floats, q_kvar: Floats, scale: Floats, re: Floats, im: Floats, out: Floats
) -> None:
    """Fill [2, lanes] with the current that the buses on one side of a coupler draw, in percent of its rating."""
    buses = circuit.coupler_bus[circuit.coupler_start[coupler] : circuit.coupler_start[coupler + 1]]
    node = circuit.node_of_bus[buses[0]]
    fixed, constant, current, impedance = circuit.coupler_kva[coupler]
    for lane in range(len(scale)):
        voltage = complex(re[node, lane], im[node, lane])
        vm = math.sqrt(voltage.real**2 + voltage.imag**2)
        kva = fixed + scale[lane] * (constant + vm * (current + vm * impedance))
        for bus in buses:
            kva += complex(p_kw[lane, bus], q_kvar[lane, bus] if q_kvar.shape[0] else 0.0)
        drawn = kva.conjugate() * voltage * (circuit.coupler_percent_per_kva[coupler] / vm**2)
        out[0, lane] = drawn.real
        out[1, lane] = drawn.imag


@_compiled
def _probe(
    circuit: Circuit, p_kw: Floats, q_kvar: Floats, scale: Floats, re: Floats, im: Floats, highest: Floats
) -> None:
    sums = np.empty((2, len(scale)))
    sum_re = sums[0]
    sum_im = sums[1]
    for probe, column in enumerate(circuit.probe_column):
        if probe < len(circuit.coupler_kva):
            _coupled_demand(circuit, probe, p_kw, q_kvar, scale, re, im, sums)
        else:
            sum_re[:] = sum_im[:] = 0.0
        for entry in range(circuit.probe_start[probe], circuit.probe_start[probe + 1]):
            weight, a, b = circuit.probe_weight[entry], re[circuit.probe_node[entry]], im[circuit.probe_node[entry]]
            for lane in range(len(sum_re)):
                sum_re[lane] += weight.real * a[lane] - weight.imag * b[lane]
                sum_im[lane] += weight.real * b[lane] + weight.imag * a[lane]
        worst = highest[column]
        for lane in range(len(sum_re)):
            worst[lane] = max(worst[lane], math.sqrt(sum_re[lane] ** 2 + sum_im[lane] ** 2))


@_compiled
def _consumed(circuit: Circuit, p: Floats, scale: Floats, re: Floats, im: Floats, vm: Floats) -> Floats:
    """All that loads and devices take. Coupled phases have no simple branches, so losses are the rest of the import."""
    total = np.zeros(len(scale))
    for node in range(len(p)):
        current, impedance = circuit.load[1, node].real, circuit.load[2, node].real
        for lane in range(len(scale)):
            total[lane] += p[node, lane] + scale[lane] * vm[node, lane] * (current + vm[node, lane] * impedance)
    for load in range(len(circuit.delta_load)):
        (f, t), (constant, current, impedance) = circuit.delta_nodes[load], circuit.delta_load[load].real
        for lane in range(len(scale)):
            across = math.sqrt((re[f, lane] - re[t, lane]) ** 2 + (im[f, lane] - im[t, lane]) ** 2)
            total[lane] += scale[lane] * (constant + across * (current + across * impedance))
    return total


@_compiled
def report(
    circuit: Circuit,
    p_kw: Floats,
    q_kvar: Floats,
    p: Floats,
    scale: Floats,
    x: Floats,
    first: int,
    vm_pu: Floats,
    losses_kw: Floats,
    import_kw: Floats,
    loading_percent: Floats,
) -> None:
    """Write the figures of the solved lanes into the rows from `first` on."""
    nodes, lanes = p.shape
    re, im, vm = np.empty((nodes, lanes)), np.empty((nodes, lanes)), np.empty((nodes, lanes))
    for node in range(nodes):
        if node < circuit.free:
            for lane in range(lanes):
                re[node, lane], im[node, lane] = x[2 * node, lane], x[2 * node + 1, lane]
        else:
            for lane in range(lanes):
                re[node, lane], im[node, lane] = circuit.voltage[node].real, circuit.voltage[node].imag
        for lane in range(lanes):
            vm[node, lane] = math.sqrt(re[node, lane] ** 2 + im[node, lane] ** 2)

    losses, drawn, loading = np.zeros(lanes), np.zeros(lanes), np.zeros((circuit.rated + 1, lanes))
    for branch, column in enumerate(circuit.branch_column):
        f, t = circuit.branch_nodes[branch, 0], circuit.branch_nodes[branch, 1]
        for end in range(2):
            here = t if end else f
            y_f, y_t = (circuit.branch_admittance[branch, 2 * end], circuit.branch_admittance[branch, 2 * end + 1])
            percent, worst = circuit.branch_percent[branch, end], loading[column]
            f_re, f_im, t_re, t_im, v_re, v_im = re[f], im[f], re[t], im[t], re[here], im[here]
            for lane in range(lanes):
                current = y_f * complex(f_re[lane], f_im[lane]) + y_t * complex(t_re[lane], t_im[lane])
                losses[lane] += v_re[lane] * current.real + v_im[lane] * current.imag
                worst[lane] = max(worst[lane], percent * math.sqrt(current.real**2 + current.imag**2))

    losses += circuit.fixed_loss
    for node, conductance in enumerate(circuit.shunt_conductance):
        for lane in range(lanes):
            losses[lane] += conductance * vm[node, lane] ** 2

    for slack in range(circuit.free, nodes):
        for node in range(nodes):
            y = circuit.slack_admittance[slack - circuit.free, node] * circuit.voltage[slack].conjugate()
            if y != 0:
                for lane in range(lanes):
                    drawn[lane] += y.real * re[node, lane] - y.imag * im[node, lane]
        held = vm[slack, 0]
        dependent = held * (circuit.load[1, slack].real + held * circuit.load[2, slack].real)
        for lane in range(lanes):
            drawn[lane] += p[slack, lane] + scale[lane] * dependent

    if len(circuit.probe_column):
        _probe(circuit, p_kw[first:], q_kvar[first:], scale, re, im, loading)
    if len(circuit.spread):
        losses = drawn - _consumed(circuit, p, scale, re, im, vm)
    for lane in range(lanes):
        losses_kw[first + lane] = losses[lane] * circuit.base_kw
        import_kw[first + lane] = drawn[lane] * circuit.base_kw
        for bus, node in enumerate(circuit.node_of_bus):
            vm_pu[first + lane, bus] = vm[node, lane] if node >= 0 else 0.0 if len(circuit.spread) else np.nan
        for pair, share in enumerate(circuit.spread_share):
            vm_pu[first + lane, circuit.spread[pair, 0]] += share * vm[circuit.spread[pair, 1], lane]
        for column in range(circuit.rated):
            loading_percent[first + lane, column] = loading[column, lane]


@_compiled
def solve_all(
    circuit_fields: tuple,
    linearisation_fields: tuple,
    passes: int,
    p_kw: Floats,
    q_kvar: Floats,
    load_scale: Floats,
    vm_pu: Floats,
    losses_kw: Floats,
    import_kw: Floats,
    loading_percent: Floats,
    converged: NDArray[np.bool_],
) -> None:
    """Takes plain tuples, as numba needs longer to recognise a named one than to solve a snapshot."""
    circuit, at = Circuit(*circuit_fields), Linearisation(*linearisation_fields)
    for first in range(0, load_scale.size, LANES):
        scale = load_scale[first : first + LANES]
        p, q = np.empty((circuit.voltage.size, scale.size)), np.empty((circuit.voltage.size, scale.size))
        x = np.empty((at.start.size, scale.size))
        gather_demand(circuit, p_kw, q_kvar, load_scale, first, p, q)
        change = iterate(circuit, at, p, q, scale, x, passes)
        report(circuit, p_kw, q_kvar, p, scale, x, first, vm_pu, losses_kw, import_kw, loading_percent)
        for lane in range(scale.size):
            converged[first + lane] = change[lane] <= TOLERANCE_PU and math.isfinite(losses_kw[first + lane])
