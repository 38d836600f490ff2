"""The arrays that the unbalanced kernel reads, and the memory in which it works.

Nodes go by their place in the elimination, here called rows. One more row, after the last, is the ground.
"""

from typing import NamedTuple

import numpy as np

from cosim.foundation.arrays import Floats, Indices, Records
from cosim.foundation.compiling import piece
from cosim.networks.circuit import Complexes
from cosim.networks.simd import LANES, Rows, rows_in
from cosim.networks.unbalanced.laws import Law

NONE = -1


def _record(**fields: type) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


LAW = _record(**Law.__annotations__)
DRAW = _record(
    start=int,
    end=int,
    per_volt=float,  # 1 over its base voltage
    idle_v=complex,  # across it, while nothing is injected
    first_v=complex,  # across it, before the first pass
    owner=int,  # its load, or its column
    va_per_kva=float,  # its share of the owner's power
    law=int,  # NONE for a column's constant power
    steady_va=complex,
    scaled_va=complex,  # what a common factor on the loads multiplies
    holds_kvar=bool,
    held_siemens=complex,  # the part of its current that the factors already hold
    held_conjugate=complex,  # the same for the conjugate of its voltage
)
"""One port of a load or of a column."""

LINK = _record(row=int, lower_of_re=complex, lower_of_im=complex, upper_of_re=complex, upper_of_im=complex)
"""The two entries of the factors that join a row to a later one. Each is a map, as in `decomposition`."""

CHANGE = _record(setting=int, slot=int, row=int, siemens=complex, idle_amperes=complex)
"""What one unit of a control's setting adds to one entry of the admittance matrix."""

TERM = _record(row=int, weight=complex, setting=int)
"""Of a weighted sum of voltages. Unless `setting` is NONE, that multiplies it."""

OUTLET = _record(row=int, idle_amperes=complex, first_term=int, last_term=int, imports=bool)
"""Where a source feeds a node. Its terms give the change of its current."""


class Factors(NamedTuple):
    """The Jacobian at a typical load as L U, and what else the iteration needs.

    The rows from `fixed_rows` on belong to controlled elements. Each lane factorises their part of the matrix anew,
    in slots: the lower and upper entry of each of their links, and then their diagonal.
    """

    idle_v: Complexes
    """Of each row and the ground, while nothing is injected."""
    link_start: Indices
    links: Records
    inverse_pivot: Complexes
    fixed_rows: int
    slot_siemens: Complexes
    updated_slots: Indices
    """The slot that each product of a lower and an upper entry is taken from, in the order of the elimination."""
    changes: Records
    laws: Records
    draws: Records
    """The loads' first, then the columns', in the order of the columns."""
    column_start: Indices
    """In `draws`."""
    outlets: Records
    terms: Records
    current_start: Indices
    """In `terms`, for each rated conductor."""
    branch_start: Indices
    """In `current_start`, for each rated branch."""
    three_phases: Indices


class Work(NamedTuple):
    """Each row of these holds a number for each lane. A complex number takes two rows."""

    x: Rows
    """A pass's injected currents, and then how far the voltages lie from the idle ones."""
    powers: Rows
    """This and the next three are for each draw in use. Its active and reactive power."""
    across: Rows
    """The voltage across it."""
    moves: Rows
    """That voltage's last change."""
    judged: Rows
    """The square of the voltage that picks the part of its law."""
    slots: Rows
    settings: Rows
    spare: Rows
    """One row, through which single numbers get into lanes and out of them."""


def memory_size(factors: Factors, settings: int) -> int:
    """How many floats the kernel needs to work in."""
    return LANES * (2 * len(factors.idle_v) + 7 * len(factors.draws) + 4 * len(factors.slot_siemens) + settings + 2)


@piece
def work_in(memory: Floats, rows: int, draws: int, slots: int) -> Work:
    """Lay the work out in `memory_size` floats."""
    after_x = 1 + 2 * rows
    return Work(
        spare=rows_in(memory, 0),
        x=rows_in(memory, 1),
        powers=rows_in(memory, after_x),
        across=rows_in(memory, after_x + 2 * draws),
        moves=rows_in(memory, after_x + 4 * draws),
        judged=rows_in(memory, after_x + 6 * draws),
        slots=rows_in(memory, after_x + 7 * draws),
        settings=rows_in(memory, after_x + 7 * draws + 4 * slots),
    )
