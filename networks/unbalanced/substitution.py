"""Solving with the factors of the admittance matrix, in which each lane has its controls at its own settings."""

from cosim.foundation.arrays import Indices
from cosim.foundation.compiling import piece
from cosim.networks.unbalanced.lanes import in_lanes, less_product, minus, pair_at, plus, put, squared, times
from cosim.networks.unbalanced.layout import Factors, Work


@piece
def _diagonal_slot(factors: Factors, row: int) -> int:
    return len(factors.slot_siemens) - len(factors.inverse_pivot) + row


@piece
def _lower_slot(factors: Factors, link: int) -> int:
    """The upper one follows it."""
    return 2 * (link - factors.link_start[factors.fixed_rows])


@piece
def factorise_controlled(factors: Factors, work: Work) -> None:
    """Fill the slots with the factors of the controlled rows, and the inverses of their pivots."""
    slots = work.slots
    for slot in range(len(factors.slot_siemens)):
        put(slots, slot, in_lanes(factors.slot_siemens[slot]))
    for number in range(len(factors.changes)):
        change = factors.changes[number]
        setting = work.settings[change.setting]
        added = setting * change.siemens.real, setting * change.siemens.imag
        put(slots, change.slot, plus(pair_at(slots, change.slot), added))
    update = 0
    for row in range(factors.fixed_rows, len(factors.inverse_pivot)):
        pivot = pair_at(slots, _diagonal_slot(factors, row))
        per_square = 1.0 / squared(pivot)
        inverse = pivot[0] * per_square, 0.0 - pivot[1] * per_square
        put(slots, _diagonal_slot(factors, row), inverse)
        for below in range(factors.link_start[row], factors.link_start[row + 1]):
            lower = times(pair_at(slots, _lower_slot(factors, below)), inverse)
            put(slots, _lower_slot(factors, below), lower)
            for beside in range(factors.link_start[row], factors.link_start[row + 1]):
                slot = factors.updated_slots[update]
                upper = pair_at(slots, _lower_slot(factors, beside) + 1)
                put(slots, slot, less_product(pair_at(slots, slot), lower, upper))
                update += 1


@piece
def _solve_controlled(factors: Factors, work: Work) -> None:
    x = work.x
    for number in range(len(factors.changes)):
        change = factors.changes[number]
        setting = work.settings[change.setting]
        drawn = setting * change.idle_amperes.real, setting * change.idle_amperes.imag
        put(x, change.row, minus(pair_at(x, change.row), drawn))
    rows = len(factors.inverse_pivot)
    for row in range(factors.fixed_rows, rows):
        for link in range(factors.link_start[row], factors.link_start[row + 1]):
            later = factors.links[link].row
            lower = pair_at(work.slots, _lower_slot(factors, link))
            put(x, later, less_product(pair_at(x, later), lower, pair_at(x, row)))
    for done in range(rows - factors.fixed_rows):
        row = rows - 1 - done
        total = pair_at(x, row)
        for link in range(factors.link_start[row], factors.link_start[row + 1]):
            upper = pair_at(work.slots, _lower_slot(factors, link) + 1)
            total = less_product(total, upper, pair_at(x, factors.links[link].row))
        put(x, row, times(total, pair_at(work.slots, _diagonal_slot(factors, row))))


@piece
def substitute_back(factors: Factors, work: Work, rows: Indices, first: int, last: int) -> None:
    """Find the voltages of `rows[first:last]` from those of later rows."""
    x = work.x
    for done in range(last - first):
        row = rows[last - 1 - done]
        total = pair_at(x, row)
        for number in range(factors.link_start[row], factors.link_start[row + 1]):
            link = factors.links[number]
            total = less_product(total, in_lanes(link.upper), pair_at(x, link.row))
        put(x, row, times(total, in_lanes(factors.inverse_pivot[row])))


@piece
def substitute(factors: Factors, work: Work, rows: Indices, busy: int) -> None:
    """Turn injected currents into changes of voltage, in the controlled rows and the first `busy` of `rows`."""
    x = work.x
    for done in range(busy):
        row = rows[done]
        own = pair_at(x, row)
        for number in range(factors.link_start[row], factors.link_start[row + 1]):
            link = factors.links[number]
            put(x, link.row, less_product(pair_at(x, link.row), in_lanes(link.lower), own))
    _solve_controlled(factors, work)
    substitute_back(factors, work, rows, 0, busy)
    put(x, len(factors.inverse_pivot), in_lanes(0j))
