"""Which switches have a rating, and how the current through each can be told.

pandapower fuses the two buses of a closed switch without impedance, a "coupler" here, and gives no current for it.
That current is all that leaves the buses on one of its sides, provided that no other path joins the two sides.
"""

from collections import defaultdict

import pandapower as pp
import pandas as pd

PLACEHOLDER_KA = 1e3  # converted cases mark what has no rating with 99999 kA
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
"""By a switch's `et`."""
_HOLDERS = (
    ("ext_grid", "bus"),
    ("gen", "bus"),
    ("dcline", "from_bus"),
    ("dcline", "to_bus"),
    ("svc", "bus"),
    ("ssc", "bus"),
    ("vsc", "bus"),
    ("vsc_stacked", "bus"),
    ("vsc_bipolar", "bus"),
)
"""These give whatever power holds a voltage, so that their side's balance is not known beforehand."""

Links = dict[int, list[tuple[int, int]]]
"""For each bus, its couplers and the buses at their other ends."""


def rated_switches(net: pp.pandapowerNet) -> list[int]:
    """The closed switches that have a rating, and whose current can be told."""
    untold = set(untold_couplers(net))
    return [int(index) for index in net.switch.index[_is_rated(net)] if index not in untold]


def untold_couplers(net: pp.pandapowerNet) -> list[int]:
    """The rated couplers that lie in a loop of couplers, or between two sources of voltage."""
    return [index for index, side in coupler_sides(net).items() if not side]


def coupler_sides(net: pp.pandapowerNet) -> dict[int, list[int]]:
    """For each rated coupler, the indices of the buses whose balance gives its current. Empty if none does."""
    is_rated = _is_rated(net)
    if not is_rated.any():
        return {}
    switch = net.switch
    live = net.bus.index[net.bus.in_service]
    fuses = switch.closed & (switch.et == "b") & ~(switch.z_ohm > 0) & switch.bus.isin(live) & switch.element.isin(live)
    links: Links = defaultdict(list)
    for index, bus, other in switch.loc[fuses, ["bus", "element"]].itertuples():
        links[bus].append((index, other))
        links[other].append((index, bus))
    held = {bus for table, column in _HOLDERS if table in net for bus in net[table][column][net[table].in_service]}
    sides = {}
    for index, bus, other in switch.loc[fuses & is_rated, ["bus", "element"]].itertuples():
        both = [_reached(links, end, without=index) for end in (bus, other)]
        in_loop = other in both[0]
        usable = [sorted(side) for side in both if not in_loop and side.isdisjoint(held)]
        sides[index] = min(usable, key=len, default=[])
    return sides


def _is_rated(net: pp.pandapowerNet) -> pd.Series:
    rating_ka = net.switch.get("in_ka", pd.Series(0.0, net.switch.index)).astype(float)
    return net.switch.closed & (rating_ka > 0) & (rating_ka < PLACEHOLDER_KA)


def _reached(links: Links, start: int, without: int) -> set[int]:
    reached = {start}
    waiting = [start]
    while waiting:
        for coupler, bus in links[waiting.pop()]:
            if coupler != without and bus not in reached:
                reached.add(bus)
                waiting.append(bus)
    return reached
