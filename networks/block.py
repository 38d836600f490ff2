"""The memory in which the power flow works on a block of snapshots, and the ways into it and out of it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.compiling import piece
from cosim.networks.circuit import Circuit
from cosim.networks.flow import Floats
from cosim.networks.simd import LANES, TILE, Rows, in_all_lanes, numbers_in, rows_in, transpose_tile


class Block(NamedTuple):
    """The working memory. Voltages and currents take two rows for a node: real, then imaginary."""

    x: Rows
    """The unknowns."""
    p: Rows
    """The constant-power demand of each node, as is `q`."""
    q: Rows
    solved: Rows
    """A pass's right-hand side, and then its solution. After the last pass, the voltages of all nodes."""
    p_kw: Rows
    """What the caller gave for each bus, as is `q_kvar`."""
    q_kvar: Rows
    node_vm: Rows
    bus_vm: Rows
    loading: Rows
    """Its first row takes the branches without a rating."""
    spare: Rows
    """Four rows, through which single numbers get into lanes and out of them."""


def memory_size(circuit: Circuit, buses: int, further_nodes: int = 0) -> int:
    """How many floats `solve_all` needs to work in."""
    nodes = circuit.voltage.size + further_nodes
    unknowns = 2 * nodes + circuit.regulated_vm.size
    return LANES * (2 * unknowns + 3 * nodes + 3 * buses + circuit.rated + 6)


@piece
def block_in(memory: Floats, nodes: int, regulated: int, buses: int, rated: int) -> Block:
    """Lay a block out in `memory_size` floats."""
    unknowns = 2 * nodes + regulated
    by_bus = 2 * unknowns + 3 * nodes
    return Block(
        x=rows_in(memory, 0),
        solved=rows_in(memory, unknowns),
        p=rows_in(memory, 2 * unknowns),
        q=rows_in(memory, 2 * unknowns + nodes),
        node_vm=rows_in(memory, 2 * unknowns + 2 * nodes),
        p_kw=rows_in(memory, by_bus),
        q_kvar=rows_in(memory, by_bus + buses),
        bus_vm=rows_in(memory, by_bus + 2 * buses),
        loading=rows_in(memory, by_bus + 3 * buses),
        spare=rows_in(memory, by_bus + 3 * buses + rated + 1),
    )


@piece
def _transpose(
    source: Any, start: int, width: int, target: Any, target_start: int, target_width: int, rows: int, columns: int
) -> None:
    """Copy [rows, columns] of one table into [columns, rows] of another. They are given as to `transpose_tile`."""
    if rows < TILE or columns < TILE:
        for row in range(rows):
            for column in range(columns):
                target[target_start + column * target_width + row] = source[start + row * width + column]
        return
    for top in range(0, rows, TILE):
        row = min(top, rows - TILE)  # the last tile overlaps the one before it
        for left in range(0, columns, TILE):
            column = min(left, columns - TILE)
            corner = target_start + column * target_width + row
            transpose_tile(source, start + row * width + column, width, target, corner, target_width)


@piece
def read_lanes(table: Floats, first: int, count: int, rows: Rows) -> None:
    """Turn `count` snapshots of [snapshots, columns] into a row for each column. Other lanes get zero."""
    columns = table.shape[1]
    if count < LANES:
        for column in range(columns):
            rows[column] = in_all_lanes(0.0)
    _transpose(numbers_in(table), first * columns, columns, numbers_in(rows), 0, LANES, count, columns)


@piece
def write_lanes(rows: Rows, skipped: int, first: int, count: int, table: Floats) -> None:
    """The reverse of `read_lanes`, for all rows but the `skipped` leading ones."""
    columns = table.shape[1]
    _transpose(numbers_in(rows), skipped * LANES, LANES, numbers_in(table), first * columns, columns, columns, count)


def first_lane(circuit: Circuit, memory: Floats) -> tuple[Floats, NDArray[np.complex128]]:
    """The unknowns and the nodes' constant-power demand, as `solve_all` left them for a single snapshot."""
    nodes = circuit.voltage.size
    rows = memory[-memory.ctypes.data // memory.itemsize % LANES :: LANES]
    unknowns = rows[: 2 * circuit.free + circuit.regulated_vm.size].copy()
    demand = rows[2 * (2 * nodes + circuit.regulated_vm.size) :]
    return unknowns, demand[:nodes] + 1j * demand[nodes : 2 * nodes]
