"""The compiled power flow of an unbalanced network, on several snapshots side by side.

Each pass finds the currents that loads and devices draw at their present voltages, and from them the next voltages,
with one factorisation of the Jacobian. It visits only the rows that such a current reaches. The others are filled in
once, at the end. A lane stops once it has converged, so no snapshot depends on its neighbours.
"""

import numpy as np

from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.compiling import lean, piece
from cosim.networks.simd import LANES, Lanes, any_positive, if_below, in_all_lanes, numbers_in, root
from cosim.networks.unbalanced.drawing import follow, inject, set_powers
from cosim.networks.unbalanced.lanes import (
    Pair,
    in_lanes,
    larger,
    minus,
    pair_at,
    plus,
    put,
    read_column,
    squared,
    times,
    write_column,
)
from cosim.networks.unbalanced.layout import NONE, Factors, Work, work_in
from cosim.networks.unbalanced.substitution import factorise_controlled, substitute, substitute_back

TOLERANCE_PU = 1e-7
"""On the largest error that remains at any load or device, as the last passes' changes show it."""
ERROR, LOSSES, IMPORT, REACTIVE, UNBALANCE = range(5)
"""The columns of `totals`."""

_RUNAWAY_PU = 10.0
_SLOWEST_RATIO = 0.95
_MOST_PLAIN_RATIO = 0.85
_CLEARLY_SLOWER = 1.4
_PLAIN_PASSES = 3
_FREE_PASSES = 25
_SLACK_PER_PASS = 2e-4
"""Where a law jumps there may be no solution. After the free passes, a load keeps to its side ever more firmly."""
_THIRD_TURN = complex(-0.5, 3**0.5 / 2)


@piece
def _list_draws(factors: Factors, p_kw: Floats, q_kvar: Floats, marks: Indices, used: Indices) -> int:
    """Put the draws that have power in any snapshot into `used`, and return how many they are."""
    columns = p_kw.shape[1]
    marked = numbers_in(marks)
    for column in range(columns):
        marked[column] = 0
    for table in (p_kw, q_kvar):
        cells = numbers_in(table)
        for snapshot in range(len(table)):
            for column in range(columns):
                marked[column] |= cells[snapshot * columns + column] != 0
    count = 0
    for number in range(len(factors.draws)):
        draw = factors.draws[number]
        if draw.law != NONE or marked[draw.owner] or draw.steady_va.real or draw.steady_va.imag:
            used[count] = number
            count += 1
    return count


@piece
def _list_rows(factors: Factors, used: Indices, marks: Indices, rows: Indices) -> int:
    """Put the fixed rows into `rows`, first those that the draws' currents reach. Return how many these are."""
    for row in range(len(factors.idle_v)):
        marks[row] = 0
    for number in range(len(used)):
        marks[factors.draws[used[number]].start] = 1
        marks[factors.draws[used[number]].end] = 1
    busy = 0
    for row in range(factors.fixed_rows):
        if marks[row]:
            rows[busy] = row
            busy += 1
            for link in range(factors.link_start[row], factors.link_start[row + 1]):
                marks[factors.links[link].row] = 1
    listed = busy
    for row in range(factors.fixed_rows):
        if not marks[row]:
            rows[listed] = row
            listed += 1
    return busy


@piece
def _clear(work: Work, rows: Indices, first: int, last: int) -> None:
    for number in range(first, last):
        put(work.x, rows[number], in_lanes(0j))


@piece
def _momentum(plain_ratio: Lanes) -> Lanes:
    """That of Chebyshev's iteration, which about halves the ratio by which the gaps shrink.

    A constant power's current follows the conjugate of its voltage, so a plain pass's eigenvalues come in real pairs
    of opposite sign, as that iteration needs.
    """
    return 2.0 / (1.0 + root(1.0 - plain_ratio * plain_ratio)) - 1.0


@piece
def _plain_ratio(believed: Lanes, ratio: Lanes, momentum: Lanes) -> Lanes:
    """The ratio that plain passes would have. It is raised once the gaps shrink clearly more slowly than it implies."""
    implied = (ratio + momentum / ratio) / (1.0 + momentum)
    raised = larger(believed, if_below(implied, _MOST_PLAIN_RATIO, implied, _MOST_PLAIN_RATIO))
    return if_below(_CLEARLY_SLOWER * root(momentum), ratio, raised, believed)


@piece
def _iterate(
    factors: Factors, work: Work, used: Indices, rows: Indices, busy: int, passes: int, damping: float, moving: Lanes
) -> Pair:
    """Return the error that remains, and the active power that the draws take."""
    error = last_change = change_before_last = in_all_lanes(1.0)
    slack = momentum = plain_ratio = in_all_lanes(0.0)
    done = 0
    while True:
        _clear(work, rows, 0, busy)
        for row in range(factors.fixed_rows, len(factors.idle_v)):
            put(work.x, row, in_lanes(0j))
        taken_w = inject(factors, work, used, slack)
        substitute(factors, work, rows, busy)
        if done == passes or not any_positive(moving):
            return error, taken_w
        change = follow(factors, work, used, moving * (damping + momentum), moving * momentum)
        done += 1
        # A gap's size swings from one pass to the next, so its ratio is taken over two.
        ratio = root(change / change_before_last)
        ratio = if_below(ratio, _SLOWEST_RATIO, ratio, _SLOWEST_RATIO)
        if _PLAIN_PASSES <= done <= _FREE_PASSES and done % 2 and damping == 1:
            plain_ratio = _plain_ratio(plain_ratio, ratio, momentum)
            momentum = _momentum(plain_ratio)
        if done > _FREE_PASSES:
            momentum = in_all_lanes(0.0)
            slack += moving * _SLACK_PER_PASS
        # Gaps shrink by a steady ratio, and every lane has a plain pass to come. Their sum is doubled to be safe.
        slower = larger(ratio, plain_ratio)
        to_come = 2.0 * larger(ratio, root(momentum)) * slower / (1.0 - slower)
        error = if_below(0.0, moving, change * to_come if done >= _PLAIN_PASSES else change, error)
        change_before_last = last_change
        last_change = change
        moving = if_below(TOLERANCE_PU, error, if_below(change, _RUNAWAY_PU, moving, 0.0), 0.0)


@piece
def _weighted_sum(factors: Factors, work: Work, first: int, last: int) -> Pair:
    total = in_lanes(0j)
    for number in range(first, last):
        term = factors.terms[number]
        part = times(in_lanes(term.weight), pair_at(work.x, term.row))
        if term.setting != NONE:
            part = part[0] * work.settings[term.setting], part[1] * work.settings[term.setting]
        total = plus(total, part)
    return total


@piece
def _supplied_w(factors: Factors, work: Work) -> tuple[Lanes, Lanes, Lanes]:
    """The watts and vars of the voltage sources, and the watts of all sources.

    Currents come from the voltages' changes, as a stiff source needs.
    """
    imported = reactive = supplied = in_all_lanes(0.0)
    for number in range(len(factors.outlets)):
        outlet = factors.outlets[number]
        amperes = minus(
            in_lanes(outlet.idle_amperes), _weighted_sum(factors, work, outlet.first_term, outlet.last_term)
        )
        volts = plus(in_lanes(factors.idle_v[outlet.row]), pair_at(work.x, outlet.row))
        power = volts[0] * amperes[0] + volts[1] * amperes[1]
        supplied += power
        if outlet.imports:
            imported += power
            reactive += volts[1] * amperes[0] - volts[0] * amperes[1]
    return imported, reactive, supplied


@piece
def _column_vm_pu(factors: Factors, work: Work, column: int) -> Lanes:
    first = factors.column_start[column]
    last = factors.column_start[column + 1]
    total = in_all_lanes(0.0 if last > first else np.nan)
    for number in range(first, last):
        draw = factors.draws[number]
        volts = minus(pair_at(work.x, draw.start), pair_at(work.x, draw.end))
        total += root(squared(volts)) * (draw.per_volt / (last - first))
    return total


@piece
def _loading_percent(factors: Factors, work: Work, branch: int) -> Lanes:
    highest = in_all_lanes(0.0)
    for conductor in range(factors.branch_start[branch], factors.branch_start[branch + 1]):
        percent = _weighted_sum(factors, work, factors.current_start[conductor], factors.current_start[conductor + 1])
        highest = larger(highest, squared(percent))
    return root(highest)


@piece
def _unbalance_percent(factors: Factors, work: Work) -> Lanes:
    highest = in_all_lanes(0.0)
    ahead = in_lanes(_THIRD_TURN)
    behind = ahead[0], 0.0 - ahead[1]
    for bus in range(len(factors.three_phases)):
        a = pair_at(work.x, factors.three_phases[bus, 0])
        b = pair_at(work.x, factors.three_phases[bus, 1])
        c = pair_at(work.x, factors.three_phases[bus, 2])
        positive = plus(a, plus(times(ahead, b), times(behind, c)))
        negative = plus(a, plus(times(behind, b), times(ahead, c)))
        highest = larger(highest, squared(negative) / squared(positive))
    return 100.0 * root(highest)


@lean
def solve_all(
    factor_fields: tuple,
    passes: int,
    damping: float,
    memory: Floats,
    lists: Indices,
    marks: Indices,
    p_kw: Floats,
    q_kvar: Floats,
    loads: Floats,
    settings: Floats,
    shown_rows: Indices,
    volts: Floats,
    vm_pu: Floats,
    loading_percent: Floats,
    totals: Floats,
) -> None:
    """Fill in the last four tables. If `vm_pu` has no rows, only the volts of `shown_rows` and the error are found.

    `settings` has a row for each snapshot. `lists` has room for the rows and the draws, and `marks` for the rows or the
    columns.
    """
    factors = Factors(*factor_fields)
    work = work_in(memory, len(factors.idle_v), len(factors.draws), len(factors.slot_siemens))
    spare = work.spare
    rows = lists[: factors.fixed_rows]
    used = lists[factors.fixed_rows :]
    used = used[: _list_draws(factors, p_kw, q_kvar, marks, used)]
    busy = _list_rows(factors, used, marks, rows)
    for first in range(0, len(p_kw), LANES):
        count = min(LANES, len(p_kw) - first)
        is_changed = first == 0
        for setting in range(settings.shape[1]):
            value = read_column(settings, setting, first, count, spare)
            apart = value - work.settings[setting]
            is_changed |= any_positive(apart * apart)
            work.settings[setting] = value
        if is_changed:
            factorise_controlled(factors, work)
        set_powers(factors, work, used, p_kw, q_kvar, loads, first, count)
        spare[0] = in_all_lanes(0.0)
        for lane in range(count):
            numbers_in(spare)[lane] = 1.0

        error, taken_w = _iterate(factors, work, used, rows, busy, passes, damping, spare[0])
        _clear(work, rows, busy, len(rows))
        substitute_back(factors, work, rows, busy, len(rows))
        imported_w, imported_var, supplied_w = _supplied_w(factors, work)
        write_column(error, totals, ERROR, first, count, spare)
        write_column((supplied_w - taken_w) * 1e-3, totals, LOSSES, first, count, spare)
        write_column(imported_w * 1e-3, totals, IMPORT, first, count, spare)
        write_column(imported_var * 1e-3, totals, REACTIVE, first, count, spare)
        for row in range(len(factors.idle_v)):
            put(work.x, row, plus(pair_at(work.x, row), in_lanes(factors.idle_v[row])))
        for column in range(volts.shape[1]):
            write_column(work.x[2 * shown_rows[column // 2] + column % 2], volts, column, first, count, spare)
        if not len(vm_pu):
            continue
        for column in range(vm_pu.shape[1]):
            write_column(_column_vm_pu(factors, work, column), vm_pu, column, first, count, spare)
        for branch in range(loading_percent.shape[1]):
            write_column(_loading_percent(factors, work, branch), loading_percent, branch, first, count, spare)
        write_column(_unbalance_percent(factors, work), totals, UNBALANCE, first, count, spare)
