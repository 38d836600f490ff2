"""Ways to split power between devices, shared by the rules. Arrays are [worlds, devices], and totals [worlds, 1]."""

from typing import Any

import numpy as np

from cosim.agents.batteries import BatteriesView
from cosim.agents.view import View
from cosim.foundation.arrays import Floats, Indices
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


def batteries_drawing(total_kw: Floats, batteries: BatteriesView) -> Floats:
    """Set-points with which the batteries together draw `total_kw`, or come as close as they can."""
    return in_proportion(total_kw, batteries.max_charge_kw) - in_proportion(-total_kw, batteries.max_discharge_kw)


@lean
def _scale_down(total_kw: Floats, limits_kw: Floats) -> None:
    for world in range(len(limits_kw)):
        most_kw = 0.0
        for device in range(limits_kw.shape[1]):
            most_kw += limits_kw[world, device]
        share = min(max(total_kw[world, 0], 0.0) / most_kw, 1.0) if most_kw else 0.0
        for device in range(limits_kw.shape[1]):
            limits_kw[world, device] *= share


@lean
def _cut_off(total_kw: Floats, limits_kw: Floats, rank: Floats, queue: Indices) -> None:
    for world in range(len(limits_kw)):
        own_kw = limits_kw[world]
        waiting = 0
        wanted_kw = 0.0
        for device in range(len(own_kw)):
            if own_kw[device] != 0:
                queue[waiting] = device
                waiting += 1
                wanted_kw += own_kw[device]
        if wanted_kw < total_kw[world, 0] - _AMPLE_KW:
            continue
        _sort(queue, waiting, rank[world])
        ahead_kw = 0.0
        for position in range(waiting):
            limit_kw = own_kw[queue[position]]
            ahead_kw += limit_kw
            own_kw[queue[position]] = min(max(total_kw[world, 0] - ahead_kw + limit_kw, 0.0), limit_kw)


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
