"""The loads as an agent: it keeps count of what goes unserved."""

import numpy as np

from cosim.agents.world import DeviceGroup, World


class Loads(DeviceGroup):
    """Served load reaches the power flow straight from the series, so nothing is metered here."""

    kind = "loads"

    def __init__(self, world: World, has_outages: bool) -> None:
        super().__init__(world, [])
        self._customers = world.demand.customer_share()
        self._cut_off = ~world.demand.energised
        self._unserved_kwh = self._interrupted_hours = 0.0
        if has_outages or self._customers[self._cut_off].any():
            world.groups.append(self)
        self._always_short = bool(self._cut_off.any())

    def advance(self, start_h: float, end_h: float) -> None:
        world = self.world
        if world.connected and not self._always_short:
            return
        dark = self._cut_off if world.connected else slice(None)
        load_kw = np.maximum(world.demand.load_kw(world.series[world.step])[dark], 0)
        self._unserved_kwh += load_kw.sum() * (end_h - start_h)
        self._interrupted_hours += self._customers[dark].sum() * (end_h - start_h)

    def totals(self) -> dict[str, float]:
        return {"unserved_kwh": self._unserved_kwh, "interrupted_hours": self._interrupted_hours}
