"""The currents that loads and devices draw, in the unbalanced kernel."""

from cosim.foundation.arrays import Floats, Indices, Records
from cosim.foundation.compiling import piece
from cosim.networks.simd import Lanes, Rows, any_positive, if_below, in_all_lanes, root
from cosim.networks.unbalanced.lanes import (
    Pair,
    exponential,
    in_lanes,
    larger,
    less_image,
    logarithm,
    map_in_lanes,
    minus,
    pair_at,
    plus,
    put,
    read_column,
    squared,
)
from cosim.networks.unbalanced.layout import NONE, Factors, Work

_LEAST_SQUARE = 1e-20
"""Keeps a port without voltage from dividing by zero."""
_DROP_OUT_SLOPE = 1000.0
_DROP_OUT_REACH = 16.0


@piece
def set_powers(
    factors: Factors, work: Work, used: Indices, p_kw: Floats, q_kvar: Floats, loads: Floats, first: int, count: int
) -> None:
    """Start a block of snapshots. `loads` has one column with a common factor, or each load's kW and kvar."""
    is_common = loads.shape[1] == 1
    scale = read_column(loads, 0, first, count if is_common else 0, work.spare)
    for number in range(len(used)):
        draw = factors.draws[used[number]]
        p, q = in_lanes(draw.steady_va)
        if draw.law == NONE:
            p += draw.va_per_kva * read_column(p_kw, draw.owner, first, count, work.spare)
            if len(q_kvar):
                q += draw.va_per_kva * read_column(q_kvar, draw.owner, first, count, work.spare)
        elif is_common:
            p += draw.scaled_va.real * scale
            q += draw.scaled_va.imag * scale
        else:
            p = draw.va_per_kva * read_column(loads, 2 * draw.owner, first, count, work.spare)
            if not draw.holds_kvar:
                q = draw.va_per_kva * read_column(loads, 2 * draw.owner + 1, first, count, work.spare)
        put(work.powers, number, (p, q))
        put(work.across, number, in_lanes(draw.first_v))
        put(work.moves, number, in_lanes(0j))


@piece
def _parts(current: complex, impedance: complex, vm: Lanes, square: Lanes) -> Pair:
    return current.real * vm + impedance.real * square, current.imag * vm + impedance.imag * square


@piece
def _where_below(left: Lanes, right: float, then: Pair, otherwise: Pair) -> Pair:
    return if_below(left, right, then[0], otherwise[0]), if_below(left, right, then[1], otherwise[1])


@piece
def _factor(law: Records, square: Lanes, judged: Lanes) -> Pair:
    """See `Law`. Both `square` and `judged` are squares of a voltage in p.u."""
    least = law.min_pu * law.min_pu
    most = law.max_pu * law.max_pu
    sags = any_positive(least - judged)
    vm = square
    if sags or law.is_exponential or law.drop_out_pu or law.current.real or law.current.imag:
        vm = root(square)
    if law.is_exponential:
        log_vm = logarithm(vm)
        factor = exponential(law.exponent.real * log_vm), exponential(law.exponent.imag * log_vm)
    else:
        factor = plus(in_lanes(law.power), _parts(law.current, law.impedance, vm, square))
    factor = _where_below(0.0 - judged, -most, (law.above.real * square, law.above.imag * square), factor)
    if sags:
        factor = _where_below(judged, least, _parts(law.sagging_current, law.sagging_impedance, vm, square), factor)
    if law.drop_out_pu:
        beyond = _DROP_OUT_SLOPE * (law.drop_out_pu - vm)
        left_on = if_below(beyond, _DROP_OUT_REACH, 1.0 / (1.0 + exponential(beyond)), 0.0)
        left_on = if_below(beyond, -_DROP_OUT_REACH, 1.0, left_on)
        factor = factor[0] * left_on, factor[1] * left_on
    if sags:
        factor = _where_below(square, law.low_pu * law.low_pu, (square, square), factor)
    return factor


@piece
def _held_back(judged: Rows, number: int, square: Lanes, slack: Lanes) -> Lanes:
    """The last judged square, unless the new one lies further than `slack` from it."""
    apart = square - judged[number]
    judged[number] = if_below(apart * apart, slack * slack, judged[number], square)
    return judged[number]


@piece
def inject(factors: Factors, work: Work, used: Indices, slack: Lanes) -> Lanes:
    """Take the draws' currents from `work.x`, and return their active power."""
    taken_w = in_all_lanes(0.0)
    for number in range(len(used)):
        draw = factors.draws[used[number]]
        p, q = pair_at(work.powers, number)
        volts = pair_at(work.across, number)
        square_v = squared(volts) + _LEAST_SQUARE
        if draw.law != NONE:
            law = factors.laws[draw.law]
            square = square_v * (draw.per_volt * draw.per_volt)
            judged = _held_back(work.judged, number, square, slack) if law.jumps else square
            factor = _factor(law, square, judged)
            p *= factor[0]
            q *= factor[1]
        taken_w += p
        inverse = 1.0 / square_v
        amperes = (p * volts[0] + q * volts[1]) * inverse, (p * volts[1] - q * volts[0]) * inverse
        held = map_in_lanes(draw.held_siemens + draw.held_conjugate, 1j * (draw.held_siemens - draw.held_conjugate))
        amperes = less_image(amperes, held, volts)
        put(work.x, draw.start, minus(pair_at(work.x, draw.start), amperes))
        put(work.x, draw.end, plus(pair_at(work.x, draw.end), amperes))
    return taken_w


@piece
def follow(factors: Factors, work: Work, used: Indices, share: Lanes, momentum: Lanes) -> Lanes:
    """Move the draws' voltages this `share` of the way to the pass's, and `momentum` times their last move further.

    Return the largest gap, in p.u. A draw without power does not count, as it is in use for the sake of another lane.
    """
    largest = in_all_lanes(0.0)
    for number in range(len(used)):
        draw = factors.draws[used[number]]
        volts = pair_at(work.across, number)
        found = plus(in_lanes(draw.idle_v), minus(pair_at(work.x, draw.start), pair_at(work.x, draw.end)))
        gap = minus(found, volts)
        last = pair_at(work.moves, number)
        move = share * gap[0] + momentum * last[0], share * gap[1] + momentum * last[1]
        put(work.moves, number, move)
        put(work.across, number, plus(volts, move))
        size = squared(gap) * (draw.per_volt * draw.per_volt)
        if draw.law == NONE:
            size = if_below(0.0, squared(pair_at(work.powers, number)), size, 0.0)
        largest = larger(largest, size)
    return root(largest)
