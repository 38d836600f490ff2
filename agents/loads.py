"""The loads as an agent: it keeps count of what goes unserved."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.agents.cursor import Cursor
from cosim.agents.demand import LoadSpec, spread
from cosim.agents.group import Group, Table, Totals
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.foundation.chains import Link, Pinned
from cosim.foundation.compiling import linked
from cosim.foundation.metric import bill


class _Books(NamedTuple):
    """What `_count_unserved` works on."""

    cursor: Cursor
    connected: Flags
    loads: tuple[Indices, Indices, Floats, Floats]
    """As `demand.spread` takes them."""
    customers: Floats
    """By bus, as are the next two."""
    cut_off: Flags
    load_kw: Floats
    is_always_short: int
    unserved_kwh: Floats
    """By world, as is the next."""
    interrupted_hours: Floats


class Loads(Group):
    """Served load reaches the power flow straight from the series, so nothing is metered here."""

    kind = "loads"
    table = Table("loads", LoadSpec)
    metrics = {"loads_bill": bill("loads", "the loads, net of the network's own uncontrolled generators,")}

    def __init__(self, worlds: Worlds, devices: Sequence[Device[LoadSpec]]) -> None:
        super().__init__(worlds, [])
        demand = worlds.demand
        customers = demand.customer_share()
        terms = demand.all_loads_kw
        self._books = _Books(
            cursor=worlds.cursor,
            connected=worlds.connected,
            loads=(terms.column, terms.bus, terms.size, np.zeros(len(customers))),
            customers=customers,
            cut_off=~demand.energised,
            load_kw=np.empty(len(customers)),
            is_always_short=int(terms.size[~demand.energised[terms.bus]].any()),
            unserved_kwh=np.zeros(worlds.count),
            interrupted_hours=np.zeros(worlds.count),
        )
        if self._books.is_always_short or any(world.outages for world in worlds.each):
            worlds.groups.append(self)

    def advancing(self) -> Link:
        return Link(_count_unserved, Pinned(self._books))

    def totals(self) -> Totals:
        books = self._books
        return {"unserved_kwh": books.unserved_kwh.copy(), "interrupted_hours": books.interrupted_hours.copy()}

    def unforeseen_kwh(self, steps: int) -> None:
        return None


@linked
def _count_unserved(pinned: Any) -> None:
    books = pinned[0]
    at = books.cursor
    column, load_bus, size, constant = books.loads
    place = at.place[0]
    for position in range(place.moving):
        world = at.moving[position]
        if books.connected[world] and not books.is_always_short:
            continue
        spread(at.series[place.step, world], column, load_bus, size, constant, books.load_kw)
        dark_kw = dark_customers = 0.0
        for bus in range(len(books.load_kw)):
            if books.cut_off[bus] or not books.connected[world]:
                dark_kw += max(books.load_kw[bus], 0.0)
                dark_customers += books.customers[bus]
        hours = at.until_h[world] - at.now_h[world]
        books.unserved_kwh[world] += dark_kw * hours
        books.interrupted_hours[world] += dark_customers * hours
