"""Ways to split power between devices, shared by the rules. Arrays are [worlds, devices], and totals [worlds, 1]."""

from typing import Any

import numpy as np

from cosim.agents.view import View
from cosim.foundation.arrays import Floats, Indices, Records
from cosim.foundation.compiling import lean, piece

_AMPLE_KW = 1e-6


def total(by_device: Floats) -> Any:
    """Over the devices of each world. For the view of one world, a number."""
    if by_device.ndim == 1:
        return np.add.reduce(by_device)
    return np.add.reduce(by_device, axis=1, keepdims=True)


def balance_kw(view: View) -> Any:
    """What the site draws now, apart from its batteries and losses."""
    drawn_kw = view.net_load_kw
    for devices in (view.vehicles, view.ces):
        if len(devices):
            drawn_kw = drawn_kw + total(devices.power_kw)
    return drawn_kw


def in_proportion(total_kw: Floats, limits_kw: Floats) -> Floats:
    """Load every device to the same share of its limit."""
    granted_kw = np.array(limits_kw)
    _scale_down(total_kw, granted_kw)
    return granted_kw


def in_order(total_kw: Floats, limits_kw: Floats, rank: Floats) -> Floats:
    """Serve the devices of lowest rank first, each in full. Of equals, the earlier comes first."""
    granted_kw = np.array(limits_kw)
    _cut_off(total_kw, granted_kw, rank, np.empty(granted_kw.shape[1], dtype=np.int64))
    return granted_kw


@lean
def _scale_down(total_kw: Floats, limits_kw: Floats) -> None:
    for world in range(len(limits_kw)):
        scale_down(total_kw[world, 0], limits_kw[world])


@lean
def _cut_off(total_kw: Floats, limits_kw: Floats, rank: Floats, queue: Indices) -> None:
    for world in range(len(limits_kw)):
        cut_off(total_kw[world, 0], limits_kw[world], rank[world], queue)


@piece
def sum_of(by_device: Floats) -> float:
    """`total` for one world."""
    first = second = third = fourth = 0.0  # so that no addition waits for the one before
    fours = len(by_device) // 4
    for four in range(fours):
        first += by_device[4 * four]
        second += by_device[4 * four + 1]
        third += by_device[4 * four + 2]
        fourth += by_device[4 * four + 3]
    for device in range(4 * fours, len(by_device)):
        first += by_device[device]
    return (first + second) + (third + fourth)


@piece
def scale_down(total_kw: float, limits_kw: Floats) -> float:
    """`in_proportion` for one world, in place. Return what is granted in all."""
    most_kw = sum_of(limits_kw)
    share = min(max(total_kw, 0.0) / most_kw, 1.0) if most_kw else 0.0
    for device in range(len(limits_kw)):
        limits_kw[device] *= share
    return most_kw * share


@piece
def load_batteries(total_kw: float, batteries: Records, world: int, batteries_kw: Floats) -> None:
    """Fill in set-points with which one world's batteries together draw `total_kw`, or come as close as they can."""
    for device in range(len(batteries_kw)):
        battery = batteries[world, device]
        batteries_kw[device] = battery.max_charge_kw if total_kw > 0 else battery.max_discharge_kw
    scale_down(abs(total_kw), batteries_kw)
    if total_kw < 0:
        for device in range(len(batteries_kw)):
            batteries_kw[device] = 0.0 - batteries_kw[device]


@piece
def cut_off(total_kw: float, limits_kw: Floats, rank: Floats, queue: Indices) -> float:
    """`in_order` for one world, in place, with `queue` to work in. Return what is granted in all."""
    wanted_kw = sum_of(limits_kw)
    if wanted_kw < total_kw - _AMPLE_KW:
        return wanted_kw
    waiting = 0
    for device in range(len(limits_kw)):
        queue[np.uint64(waiting)] = device  # an unsigned index spares the check for a negative one
        waiting += limits_kw[device] != 0

    # Only the last one to be served matters, so there is no need to sort. Those from `served` to `refused` are open.
    left_kw = total_kw
    served = 0
    refused = waiting
    while served < refused and left_kw > 0:
        middle, ahead_kw = _split(queue, served, refused, rank, limits_kw)
        if ahead_kw > left_kw:
            refused = middle
        else:
            left_kw -= ahead_kw
            limits_kw[queue[middle]] = min(limits_kw[queue[middle]], left_kw)
            left_kw -= limits_kw[queue[middle]]
            served = middle + 1
    for position in range(served, waiting):
        limits_kw[queue[position]] = 0.0
    return min(max(total_kw, 0.0), wanted_kw)


@piece
def _split(queue: Indices, start: int, end: int, rank: Floats, limits_kw: Floats) -> tuple[int, float]:
    """Put one device of this stretch in its right place. Return that, and the limits of those now ahead of it."""
    chosen = queue[(start + end) // 2]
    chosen_rank = rank[chosen]
    queue[(start + end) // 2] = queue[end - 1]
    place = start
    ahead_kw = 0.0
    for position in range(np.uint64(start), np.uint64(end - 1)):  # unsigned, as in `cut_off`
        device = queue[position]
        own_rank = rank[np.uint64(device)]
        is_ahead = device < chosen if own_rank == chosen_rank else own_rank < chosen_rank
        # It swaps even if that is idle, as the processor could not foresee a branch.
        queue[position] = queue[np.uint64(place)]
        queue[np.uint64(place)] = device
        place += is_ahead
        ahead_kw += limits_kw[np.uint64(device)] * is_ahead
    queue[end - 1] = queue[place]
    queue[place] = chosen
    return place, ahead_kw
