"""The loads as an agent: it keeps count of what goes unserved."""

from collections.abc import Sequence

import numpy as np

from cosim.agents.demand import LoadSpec
from cosim.agents.group import Group, Table, Totals
from cosim.agents.world import Device, Worlds
from cosim.foundation.metric import bill


class Loads(Group):
    """Served load reaches the power flow straight from the series, so nothing is metered here."""

    kind = "loads"
    table = Table("loads", LoadSpec)
    metrics = {"loads_bill": bill("loads", "the loads, net of the network's own uncontrolled generators,")}

    def __init__(self, worlds: Worlds, devices: Sequence[Device[LoadSpec]]) -> None:
        super().__init__(worlds, [])
        self._customers = worlds.demand.customer_share()
        self._cut_off = ~worlds.demand.energised
        self._always_short = bool(self._customers[self._cut_off].any())
        self._unserved_kwh = np.zeros(worlds.count)
        self._interrupted_hours = np.zeros(worlds.count)
        if self._always_short or any(world.outages for world in worlds.each):
            worlds.groups.append(self)

    def advance(self) -> None:
        worlds = self.worlds
        if worlds.all_connected and not self._always_short:
            return
        rows = worlds.moving
        if not self._always_short:
            rows = rows[~worlds.connected[rows]]
        dark = self._cut_off | ~worlds.connected[rows, None]
        hours = worlds.cursor.until_h[rows] - worlds.now_h[rows]
        load_kw = np.maximum(worlds.demand.load_kw(worlds.values[rows]), 0)
        self._unserved_kwh[rows] += (load_kw * dark).sum(axis=1) * hours
        self._interrupted_hours[rows] += (self._customers * dark).sum(axis=1) * hours

    def totals(self) -> Totals:
        return {"unserved_kwh": self._unserved_kwh.copy(), "interrupted_hours": self._interrupted_hours.copy()}

    def unforeseen_kwh(self, steps: int) -> None:
        return None
