"""The energy that inverters hold back, which is known only once the feeder is solved."""

import numpy as np

from cosim.agents.inverters import Inverters, Responding
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats
from cosim.networks.circuit import Complexes
from cosim.simulation import tally


class InverterBooks:
    """A generator's meter holds what it offered. What its inverter withheld is curtailed, and earns nothing."""

    def __init__(self, responding: Responding, worlds: Worlds) -> None:
        self._responding = responding
        self._groups = {group.kind: group for group in worlds.groups}
        self._generating = [
            kind for kind, columns in responding.columns.items() if not responding.devices[columns.start].spec.is_store
        ]
        self._metered_kwh: dict[str, Floats] = {}
        self.withheld_kwh = np.zeros(worlds.count)

    def bills_later(self, kind: str) -> bool:
        """Whether this kind's bills wait for `book`."""
        return kind in self._generating

    def asked_kva(self, hours: Floats) -> Complexes | None:
        """The mean power in each snapshot of the block. Call it before the meters are emptied."""
        if not self._responding.devices:
            return None
        per_hour = np.divide(1, hours, out=np.zeros(len(hours)), where=hours > 0)[:, None]

        def of_block(meter: Floats) -> Floats:
            return meter.reshape(-1, meter.shape[2])[: len(hours)].copy()

        self._metered_kwh = {kind: of_block(self._groups[kind].meter_kwh) for kind in self._responding.numbers}
        meter_kvarh = self._groups[Inverters.kind].meter_kvarh if Inverters.kind in self._groups else None
        kvar = None if meter_kvarh is None else of_block(meter_kvarh) * per_hour
        return self._responding.asked_kva({kind: kwh * per_hour for kind, kwh in self._metered_kwh.items()}, kvar)

    def book(
        self, response_kva: Complexes, hours: Floats, series: Floats, drawn_kwh: dict[str, Floats], bills: dict
    ) -> None:
        """Correct `drawn_kwh`, and add to `bills`. Both are by kind."""
        withheld_kwh = response_kva.real * hours[:, None]
        for kind in self._generating:
            kwh = self._metered_kwh[kind]
            kwh[:, self._responding.numbers[kind]] += withheld_kwh[:, self._responding.columns[kind]]
            # The flow has their power already, so here it goes to one bus that nothing reads.
            nowhere = np.zeros(kwh.shape[1], dtype=np.int64)
            tally.read_meters(kwh, nowhere, hours, series, np.zeros((len(hours), 1)), drawn_kwh[kind], bills[kind])
        # One step at a time, so that the sum does not depend on the size of a block.
        by_step = withheld_kwh.sum(axis=1).reshape(-1, len(self.withheld_kwh))
        self.withheld_kwh = np.vstack([self.withheld_kwh, by_step]).cumsum(axis=0)[-1]
