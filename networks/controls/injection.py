"""The balanced power flow with each snapshot at its own taps, on the one factorisation of the stated taps.

A part with admittance Y sees its terminals at v + u, where the shift u makes up for their turns. The matrix holds Y v,
and the difference is injected as a current. Were that taken from the last pass's v alone, a stiff regulator would
blow up its error. So the current through the part comes from v and the u that v was solved with. That is a real load
current, and each pass shrinks the error by about the relative change of the turns.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.compiling import lean, piece
from cosim.networks import kernel
from cosim.networks.block import Block, block_in, write_lanes
from cosim.networks.circuit import Circuit, Complexes, Indices, Linearisation
from cosim.networks.figures import fill_voltages
from cosim.networks.flow import Floats
from cosim.networks.simd import LANES, Lanes, Rows, any_positive, if_below, in_all_lanes, numbers_in, rows_in


class Sums(NamedTuple):
    """A sparse matrix by rows."""

    start: Indices
    column: Indices
    weight: Complexes


class Switching(NamedTuple):
    """All parts, by terminal."""

    node: Indices
    is_fed: NDArray[np.bool_]
    """Whether it takes its voltage from the others of its part. Only the speed of convergence depends on that."""
    rest_terminals: Indices
    """[entries, 2]: the row and the column of each entry of a `rest` that is not always zero."""
    table: Floats
    """[columns, positions]: real and imaginary parts of each terminal's turns, then of those entries."""
    table_device: Indices
    table_first: Floats
    """The position with which each column starts."""


class _Work(NamedTuple):
    """Each takes two rows for a terminal, or for a sensor: real, then imaginary."""

    looked_up: Rows
    """The columns of the table."""
    shift: Rows
    inner: Rows
    """The voltage plus the shift."""
    through: Rows
    injected: Rows
    read: Rows


def work_size(switching: Switching, sensors: int) -> int:
    """How many floats `solve_switched` needs beyond those of a block."""
    return LANES * (len(switching.table) + 8 * len(switching.node) + 2 * sensors + 1)


@piece
def _work_in(memory: Floats, switching: Switching) -> _Work:
    first = len(switching.table)
    rows = 2 * len(switching.node)
    return _Work(
        looked_up=rows_in(memory, 0),
        shift=rows_in(memory, first),
        inner=rows_in(memory, first + rows),
        through=rows_in(memory, first + 2 * rows),
        injected=rows_in(memory, first + 3 * rows),
        read=rows_in(memory, first + 4 * rows),
    )


@piece
def _look_up(switching: Switching, positions: Floats, first: int, count: int, work: _Work) -> None:
    """Between whole positions the table is linear. Spare lanes repeat the last snapshot."""
    target = numbers_in(work.looked_up)
    table = switching.table
    for column in range(len(table)):
        for lane in range(LANES):
            position = positions[first + min(lane, count - 1), switching.table_device[column]]
            place = position - switching.table_first[column]
            below = int(place)
            low = table[column, below]
            target[column * LANES + lane] = low + (place - below) * (table[column, below + 1] - low)


@piece
def _sum_of(sums: Sums, row: int, values: Rows) -> tuple[Lanes, Lanes]:
    re = im = in_all_lanes(0.0)
    for entry in range(sums.start[row], sums.start[row + 1]):
        weight = sums.weight[entry]
        at = 2 * sums.column[entry]
        re += weight.real * values[at] - weight.imag * values[at + 1]
        im += weight.real * values[at + 1] + weight.imag * values[at]
    return re, im


@piece
def _over(re: Lanes, im: Lanes, by_re: Lanes, by_im: Lanes) -> tuple[Lanes, Lanes]:
    inverse = 1.0 / (by_re * by_re + by_im * by_im)
    return (re * by_re + im * by_im) * inverse, (im * by_re - re * by_im) * inverse


@piece
def _set_where(moving: Lanes, rows: Rows, terminal: int, re: Lanes, im: Lanes) -> None:
    rows[2 * terminal] = if_below(0.0, moving, re, rows[2 * terminal])
    rows[2 * terminal + 1] = if_below(0.0, moving, im, rows[2 * terminal + 1])


@piece
def _shift(circuit: Circuit, switching: Switching, x: Rows, work: _Work, is_solved: bool, moving: Lanes) -> None:
    """Note what the parts see at the voltages `x`, and renew the shifts. `is_solved` says that x fits the taps."""
    for terminal in range(len(switching.node)):
        node = switching.node[terminal]
        re = x[2 * node] if node < circuit.free else in_all_lanes(circuit.voltage[node].real)
        im = x[2 * node + 1] if node < circuit.free else in_all_lanes(circuit.voltage[node].imag)
        turns_re = work.looked_up[2 * terminal]
        turns_im = work.looked_up[2 * terminal + 1]
        seen_re, seen_im = _over(re, im, turns_re, turns_im)
        inner_re = seen_re if is_solved else re + work.shift[2 * terminal]
        inner_im = seen_im if is_solved else im + work.shift[2 * terminal + 1]
        work.inner[2 * terminal] = inner_re
        work.inner[2 * terminal + 1] = inner_im
        if switching.is_fed[terminal]:  # what the part sees will stay, and the node will move
            re = inner_re * turns_re - inner_im * turns_im
            im = inner_re * turns_im + inner_im * turns_re
            seen_re = inner_re
            seen_im = inner_im
        _set_where(moving, work.shift, terminal, seen_re - re, seen_im - im)


@piece
def _inject(
    circuit: Circuit, at: Linearisation, switching: Switching, stated: Sums, out: Rows, work: _Work, moving: Lanes
) -> None:
    """Take from a right-hand side what the terminals draw beyond what the matrix holds."""
    terminals = len(switching.node)
    for row in range(2 * terminals):
        work.through[row] = in_all_lanes(0.0)
    for entry in range(len(switching.rest_terminals)):
        row = 2 * switching.rest_terminals[entry, 0]
        column = 2 * switching.rest_terminals[entry, 1]
        rest_re = work.looked_up[2 * (terminals + entry)]
        rest_im = work.looked_up[2 * (terminals + entry) + 1]
        work.through[row] += rest_re * work.inner[column] - rest_im * work.inner[column + 1]
        work.through[row + 1] += rest_re * work.inner[column + 1] + rest_im * work.inner[column]
    for terminal in range(terminals):
        row = 2 * terminal
        held_re, held_im = _sum_of(stated, terminal, work.inner)
        re = held_re + work.through[row]
        im = held_im + work.through[row + 1]
        re, im = _over(re, im, work.looked_up[row], 0.0 - work.looked_up[row + 1])
        shifted_re, shifted_im = _sum_of(stated, terminal, work.shift)
        _set_where(moving, work.injected, terminal, re - held_re + shifted_re, im - held_im + shifted_im)
        node = switching.node[terminal]
        if node < circuit.free:
            out[at.row_position[2 * node]] -= work.injected[row]
            out[at.row_position[2 * node + 1]] -= work.injected[row + 1]


@piece
def _account(circuit: Circuit, switching: Switching, block: Block, work: _Work) -> tuple[Lanes, Lanes, Lanes]:
    """Put the injections after the nodes' voltages. Return what they add to each of `kernel.find_figures`."""
    voltage = block.solved
    taken = from_sources = reactive = in_all_lanes(0.0)
    for terminal in range(len(switching.node)):
        node = switching.node[terminal]
        re = voltage[2 * (len(circuit.voltage) + terminal)] = work.injected[2 * terminal]
        im = voltage[2 * (len(circuit.voltage) + terminal) + 1] = work.injected[2 * terminal + 1]
        power = voltage[2 * node] * re + voltage[2 * node + 1] * im
        taken += power
        if node >= circuit.free:
            from_sources += power
            reactive += voltage[2 * node + 1] * re - voltage[2 * node] * im
    return taken, from_sources, reactive


@lean
def solve_switched(
    circuit_fields: tuple,
    linearisation_fields: tuple,
    switching_fields: tuple,
    stated_fields: tuple,
    sensor_fields: tuple,
    solution: Floats,
    passes: int,
    memory: Floats,
    more_memory: Floats,
    p_kw: Floats,
    q_kvar: Floats,
    load_scale: Floats,
    positions: Floats,
    figures: tuple,
    readings: Floats,
) -> None:
    """As `solve_all`, at `positions`, [snapshots, devices]. It starts from `solution` unless that is empty."""
    circuit = Circuit(*circuit_fields)
    at = Linearisation(*linearisation_fields)
    switching = Switching(*switching_fields)
    stated = Sums(*stated_fields)
    sensors = Sums(*sensor_fields)
    terminals = len(switching.node)
    block = block_in(memory, len(circuit.voltage) + terminals, len(circuit.regulated_vm), p_kw.shape[1], circuit.rated)
    work = _work_in(more_memory, switching)
    for first in range(0, len(load_scale), LANES):
        count = min(LANES, len(load_scale) - first)
        scale, moving = kernel.begin_block(circuit, block, first, count, p_kw, q_kvar, load_scale)
        _look_up(switching, positions, first, count, work)
        for row in range(2 * terminals):
            work.shift[row] = work.injected[row] = in_all_lanes(0.0)
        for row in range(len(at.start)):
            block.x[row] = in_all_lanes(solution[row] if len(solution) else at.start[row])

        error = change = in_all_lanes(1.0)
        for done in range(passes):
            kernel.right_hand_side(circuit, at, block, scale)
            _shift(circuit, switching, block.x, work, done == 0 and len(solution) > 0, moving)
            _inject(circuit, at, switching, stated, block.solved, work, moving)
            moving, error, change = kernel.take_pass(at, block, circuit.free, done, moving, error, change)
            if not any_positive(moving):
                break

        fill_voltages(circuit, block)
        more_losses, more_active, more_reactive = _account(circuit, switching, block, work)
        losses, active, reactive = kernel.find_figures(circuit, block, scale)
        totals = (losses + more_losses, active + more_active, reactive + more_reactive)
        kernel.end_block(block, first, count, error, totals, circuit.base_kw, figures)
        for sensor in range(len(sensors.start) - 1):
            work.read[2 * sensor], work.read[2 * sensor + 1] = _sum_of(sensors, sensor, block.solved)
        write_lanes(work.read, 0, first, count, readings)
