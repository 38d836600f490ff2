"""The compiled power flow: a chord iteration on several snapshots side by side.

With J the Jacobian of the current balance F at one operating point, each pass solves J x' = J x - F(x).
The admittances cancel on the right, which leaves one term per node, so a pass costs one sparse solve.
Every working value holds one number for each snapshot ("lane") of a block, which is small enough to stay in the cache.
"""

import math

from cosim.foundation.compiling import lean, piece
from cosim.networks.block import Block, block_in, read_lanes, write_lanes
from cosim.networks.circuit import Circuit, Linearisation
from cosim.networks.figures import drawn_from_sources, fill_voltages, load_branches, load_probes
from cosim.networks.flow import Floats
from cosim.networks.simd import LANES, Lanes, Rows, any_positive, if_below, in_all_lanes, numbers_in, root

TOLERANCE_PU = 5e-8
"""On the 2-norm of the error that remains in all voltages, as the last passes' changes show it."""
_RUNAWAY_PU = 1e3


@piece
def _gather_demand(circuit: Circuit, block: Block, scale: Lanes) -> None:
    per_kw = 1.0 / circuit.base_kw
    for node in range(len(circuit.voltage)):
        fixed = circuit.fixed_demand[node]
        load = circuit.load[0, node]
        block.p[node] = fixed.real + load.real * scale
        block.q[node] = fixed.imag + load.imag * scale
    for bus in range(len(circuit.node_of_bus)):
        node = circuit.node_of_bus[bus]
        if node >= 0:
            block.p[node] += block.p_kw[bus] * per_kw
            block.q[node] += block.q_kvar[bus] * per_kw


@piece
def _drawn_current(p: Lanes, q: Lanes, re: Lanes, im: Lanes) -> tuple[Lanes, Lanes]:
    """Of this power at this voltage."""
    inverse = 1.0 / (re * re + im * im)
    return (p * re + q * im) * inverse, (p * im - q * re) * inverse


@piece
def _start_with_constant_power(circuit: Circuit, at: Linearisation, block: Block) -> None:
    position = numbers_in(at.row_position)
    slope = numbers_in(at.slope)
    source = numbers_in(at.source)
    for node in range(circuit.free):
        re = block.x[2 * node]
        im = block.x[2 * node + 1]
        drawn_re, drawn_im = _drawn_current(block.p[node], block.q[node], re, im)
        linear_re = source[2 * node] + slope[4 * node] * re + slope[4 * node + 1] * im
        linear_im = source[2 * node + 1] + slope[4 * node + 2] * re + slope[4 * node + 3] * im
        block.solved[position[2 * node]] = linear_re - drawn_re
        block.solved[position[2 * node + 1]] = linear_im - drawn_im


@piece
def _add_dependent_loads(circuit: Circuit, at: Linearisation, block: Block, scale: Lanes) -> None:
    position = numbers_in(at.row_position)
    for node in range(circuit.free):
        current = circuit.load[1, node]
        impedance = circuit.load[2, node]
        if current.real or current.imag or impedance.real or impedance.imag:
            re = block.x[2 * node]
            im = block.x[2 * node + 1]
            vm = root(re * re + im * im)
            p = scale * vm * (current.real + vm * impedance.real)
            q = scale * vm * (current.imag + vm * impedance.imag)
            drawn_re, drawn_im = _drawn_current(p, q, re, im)
            block.solved[position[2 * node]] -= drawn_re
            block.solved[position[2 * node + 1]] -= drawn_im


@piece
def _add_regulation(circuit: Circuit, at: Linearisation, block: Block) -> None:
    """A node whose voltage is held has one more unknown, its reactive power, and one more equation."""
    position = numbers_in(at.row_position)
    for node in range(len(circuit.regulated_vm)):
        row = 2 * circuit.free + node
        re = block.x[2 * node]
        im = block.x[2 * node + 1]
        start_re = at.start[2 * node]
        start_im = at.start[2 * node + 1]
        held = circuit.regulated_vm[node]
        drawn_re, drawn_im = _drawn_current(in_all_lanes(0.0), block.x[row], re, im)
        per_volt = block.x[row] / (start_re * start_re + start_im * start_im)
        block.solved[position[2 * node]] += start_im * per_volt - drawn_re
        block.solved[position[2 * node + 1]] -= start_re * per_volt + drawn_im
        block.solved[position[row]] = held * held - (re * re + im * im) + 2.0 * (start_re * re + start_im * im)


@piece
def right_hand_side(circuit: Circuit, at: Linearisation, block: Block, scale: Lanes) -> None:
    """Most nodes need only the first part. In one loop with the others, it would not fit the processor's registers."""
    _start_with_constant_power(circuit, at, block)
    _add_dependent_loads(circuit, at, block, scale)
    _add_regulation(circuit, at, block)


@piece
def _eliminated(rows: Rows, row: int, start: Rows, column: Rows, value: Rows) -> Lanes:
    total = rows[row]
    entry = start[row]
    while entry < start[row + 1]:
        total -= value[entry] * rows[column[entry]]
        entry += 1
    return total


@piece
def _substitute(at: Linearisation, rows: Rows) -> None:
    size = len(at.start)
    lower = numbers_in(at.lower_start), numbers_in(at.lower_column), numbers_in(at.lower_value)
    upper = numbers_in(at.upper_start), numbers_in(at.upper_column), numbers_in(at.upper_value)
    inverse_pivot = numbers_in(at.inverse_pivot)
    for row in range(size):
        rows[row] = _eliminated(rows, row, *lower)
    for done in range(size):
        row = size - 1 - done
        rows[row] = _eliminated(rows, row, *upper) * inverse_pivot[row]


@piece
def _move(at: Linearisation, block: Block, voltage_rows: int, moving: Lanes) -> Lanes:
    """Take the pass's solution in the lanes where `moving` is 1, and return the 2-norm of the voltages' change."""
    squares = in_all_lanes(0.0)
    for row in range(len(at.start)):
        step = (block.solved[at.column_position[row]] - block.x[row]) * moving
        block.x[row] += step
        if row < voltage_rows:
            squares += step * step
    return root(squares)


@piece
def begin_block(
    circuit: Circuit, block: Block, first: int, count: int, p_kw: Floats, q_kvar: Floats, load_scale: Floats
) -> tuple[Lanes, Lanes]:
    """Take in the demand of `count` snapshots. Return their load scale, and 1 in each lane that has one."""
    spare = numbers_in(block.spare)
    block.spare[0] = block.spare[1] = in_all_lanes(0.0)
    for lane in range(count):
        spare[lane] = load_scale[first + lane]
        spare[LANES + lane] = 1.0
    read_lanes(p_kw, first, count, block.p_kw)
    read_lanes(q_kvar, first, count if len(q_kvar) else 0, block.q_kvar)
    _gather_demand(circuit, block, block.spare[0])
    return block.spare[0], block.spare[1]


@piece
def take_pass(
    at: Linearisation, block: Block, free: int, done: int, moving: Lanes, error: Lanes, last_change: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Solve for the right-hand side, after `done` earlier passes. Return the last three arguments, renewed."""
    _substitute(at, block.solved)
    change = _move(at, block, 2 * free, moving)
    # Once changes shrink by a steady ratio, all that is to come is under twice the next one.
    ratio = 2.0 * change / last_change if done > 1 else in_all_lanes(1.0)
    error = if_below(0.0, moving, change * if_below(ratio, 1.0, ratio, 1.0), error)
    # A lane stops once it has converged or run away, so no snapshot depends on its neighbours.
    return if_below(TOLERANCE_PU, error, if_below(error, _RUNAWAY_PU, moving, 0.0), 0.0), error, change


@piece
def find_figures(circuit: Circuit, block: Block, scale: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """From all nodes' voltages, fill in the loadings. Return the losses, and the active and reactive import."""
    losses = load_branches(circuit, block)
    load_probes(circuit, block, scale)
    for row in range(circuit.rated + 1):
        block.loading[row] = root(block.loading[row])
    active, reactive = drawn_from_sources(circuit, block, scale)
    return losses, active, reactive


@piece
def end_block(
    block: Block, first: int, count: int, error: Lanes, totals: tuple, base_kw: float, figures: tuple
) -> None:
    """Write out the block's snapshots. `totals` are as `find_figures` returns them."""
    vm_pu, losses_kw, import_kw, import_kvar, loading_percent, converged = figures
    losses, active, reactive = totals
    write_lanes(block.bus_vm, 0, first, count, vm_pu)
    write_lanes(block.loading, 1, first, count, loading_percent)
    block.spare[0] = error
    block.spare[1] = losses * base_kw
    block.spare[2] = active * base_kw
    block.spare[3] = reactive * base_kw
    spare = numbers_in(block.spare)
    for lane in range(count):
        losses_kw[first + lane] = spare[LANES + lane]
        import_kw[first + lane] = spare[2 * LANES + lane]
        import_kvar[first + lane] = spare[3 * LANES + lane]
        converged[first + lane] = spare[lane] <= TOLERANCE_PU and math.isfinite(spare[LANES + lane])


@lean
def solve_all(
    circuit_fields: tuple,
    linearisation_fields: tuple,
    passes: int,
    memory: Floats,
    p_kw: Floats,
    q_kvar: Floats,
    load_scale: Floats,
    figures: tuple,
) -> float:
    """Iterate from the linearisation's own point, and return the error that remains in the last block's first lane.

    It takes plain tuples, as numba needs longer to recognise a named one than to solve a snapshot.
    `figures` are the arrays of a flow that it fills.
    """
    circuit = Circuit(*circuit_fields)
    at = Linearisation(*linearisation_fields)
    block = block_in(memory, len(circuit.voltage), len(circuit.regulated_vm), p_kw.shape[1], circuit.rated)
    for first in range(0, len(load_scale), LANES):
        count = min(LANES, len(load_scale) - first)
        scale, moving = begin_block(circuit, block, first, count, p_kw, q_kvar, load_scale)
        for row in range(len(at.start)):
            block.x[row] = in_all_lanes(at.start[row])
        error = change = in_all_lanes(1.0)
        for done in range(passes):
            right_hand_side(circuit, at, block, scale)
            moving, error, change = take_pass(at, block, circuit.free, done, moving, error, change)
            if not any_positive(moving):
                break
        fill_voltages(circuit, block)
        end_block(block, first, count, error, find_figures(circuit, block, scale), circuit.base_kw, figures)
    return numbers_in(block.spare)[0]
