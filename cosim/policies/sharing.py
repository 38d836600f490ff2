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
    summed = 0.0
    for device in range(len(by_device)):
        summed += by_device[device]
    return summed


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
    waiting = 0
    wanted_kw = 0.0
    for device in range(len(limits_kw)):
        queue[waiting] = device
        waiting += limits_kw[device] != 0
        wanted_kw += limits_kw[device]
    if wanted_kw < total_kw - _AMPLE_KW:
        return wanted_kw
    _sort(queue, waiting, rank)
    ahead_kw = 0.0
    for position in range(waiting):
        limit_kw = limits_kw[queue[position]]
        ahead_kw += limit_kw
        limits_kw[queue[position]] = min(max(total_kw - ahead_kw + limit_kw, 0.0), limit_kw)
    return min(max(total_kw, 0.0), wanted_kw)


@piece
def _sort(queue: Indices, length: int, rank: Floats) -> None:
    """Shell's sort of the queue's start, by rank and then by number. NumPy's own takes seconds to compile."""
    gap = 1
    while gap < length // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for end in range(gap, length):
            device = queue[end]
            at = end
            while at >= gap and _comes_after(queue[at - gap], device, rank):
                queue[at] = queue[at - gap]
                at -= gap
            queue[at] = device
        gap //= 3


@piece
def _comes_after(first: int, second: int, rank: Floats) -> bool:
    return rank[first] > rank[second] or (rank[first] == rank[second] and first > second)
