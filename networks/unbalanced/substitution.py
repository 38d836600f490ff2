"""Solving with the factors of the Jacobian, in which each lane has its controls at its own settings."""

from cosim.foundation.arrays import Indices
from cosim.foundation.compiling import piece
from cosim.networks.unbalanced.lanes import (
    Map,
    Pair,
    image,
    in_lanes,
    inverted,
    less_image,
    map_in_lanes,
    minus,
    pair_at,
    plus,
    put,
)
from cosim.networks.unbalanced.layout import Factors, Work


@piece
def _diagonal_slot(factors: Factors, row: int) -> int:
    return len(factors.slot_siemens) - len(factors.inverse_pivot) + row


@piece
def _lower_slot(factors: Factors, link: int) -> int:
    """The upper one follows it."""
    return 2 * (link - factors.link_start[factors.fixed_rows])


@piece
def _slot(work: Work, slot: int) -> Map:
    return pair_at(work.slots, 2 * slot), pair_at(work.slots, 2 * slot + 1)


@piece
def _fill(work: Work, slot: int, of_re: Pair, of_im: Pair) -> None:
    put(work.slots, 2 * slot, of_re)
    put(work.slots, 2 * slot + 1, of_im)


@piece
def factorise_controlled(factors: Factors, work: Work) -> None:
    """Fill the slots with the factors of the controlled rows, and the inverses of their pivots."""
    for slot in range(len(factors.slot_siemens)):
        _fill(work, slot, in_lanes(factors.slot_siemens[slot, 0]), in_lanes(factors.slot_siemens[slot, 1]))
    for number in range(len(factors.changes)):
        change = factors.changes[number]
        real = work.settings[change.setting] * change.siemens.real
        imaginary = work.settings[change.setting] * change.siemens.imag
        of_re, of_im = _slot(work, change.slot)
        _fill(work, change.slot, plus(of_re, (real, imaginary)), plus(of_im, (0.0 - imaginary, real)))
    update = 0
    for row in range(factors.fixed_rows, len(factors.inverse_pivot)):
        inverse = inverted(_slot(work, _diagonal_slot(factors, row)))
        _fill(work, _diagonal_slot(factors, row), *inverse)
        for below in range(factors.link_start[row], factors.link_start[row + 1]):
            entry = _slot(work, _lower_slot(factors, below))
            lower = image(entry, inverse[0]), image(entry, inverse[1])
            _fill(work, _lower_slot(factors, below), *lower)
            for beside in range(factors.link_start[row], factors.link_start[row + 1]):
                slot = factors.updated_slots[update]
                upper = _slot(work, _lower_slot(factors, beside) + 1)
                of_re, of_im = _slot(work, slot)
                _fill(work, slot, less_image(of_re, lower, upper[0]), less_image(of_im, lower, upper[1]))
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
            lower = _slot(work, _lower_slot(factors, link))
            put(x, later, less_image(pair_at(x, later), lower, pair_at(x, row)))
    for done in range(rows - factors.fixed_rows):
        row = rows - 1 - done
        total = pair_at(x, row)
        for link in range(factors.link_start[row], factors.link_start[row + 1]):
            upper = _slot(work, _lower_slot(factors, link) + 1)
            total = less_image(total, upper, pair_at(x, factors.links[link].row))
        put(x, row, image(_slot(work, _diagonal_slot(factors, row)), total))


@piece
def substitute_back(factors: Factors, work: Work, rows: Indices, first: int, last: int) -> None:
    """Find the voltages of `rows[first:last]` from those of later rows."""
    x = work.x
    for done in range(last - first):
        row = rows[last - 1 - done]
        total = pair_at(x, row)
        for number in range(factors.link_start[row], factors.link_start[row + 1]):
            link = factors.links[number]
            total = less_image(total, map_in_lanes(link.upper_of_re, link.upper_of_im), pair_at(x, link.row))
        put(x, row, image(map_in_lanes(factors.inverse_pivot[row, 0], factors.inverse_pivot[row, 1]), total))


@piece
def substitute(factors: Factors, work: Work, rows: Indices, busy: int) -> None:
    """Turn injected currents into changes of voltage, in the controlled rows and the first `busy` of `rows`."""
    x = work.x
    for done in range(busy):
        row = rows[done]
        own = pair_at(x, row)
        for number in range(factors.link_start[row], factors.link_start[row + 1]):
            link = factors.links[number]
            lower = map_in_lanes(link.lower_of_re, link.lower_of_im)
            put(x, link.row, less_image(pair_at(x, link.row), lower, own))
    _solve_controlled(factors, work)
    substitute_back(factors, work, rows, 0, busy)
    put(x, len(factors.inverse_pivot), in_lanes(0j))
