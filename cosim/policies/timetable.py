"""The same course every day."""

from typing import Annotated

import numpy as np
from pydantic import Field

from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats, Records
from cosim.foundation.compiling import of_fixed_types
from cosim.policies.base import Policy, with_options


@with_options
class Timetable(Policy):
    """Runs the batteries by the clock, as the study `siting` plans them."""

    batched = True

    shares: Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Field(min_length=1)] = Field(
        default_factory=lambda: [1.0, 0.0, 0.0, -1.0]
    )
    """Shares of full power, for equal parts of the local day. Positive charges."""

    def decide(self, view: View) -> SetPoints:
        view = view.as_batch()
        hour_of_day = view.hour_of_day
        batteries = view.batteries
        batteries_kw = np.empty((len(hour_of_day), len(batteries)))
        _follow(np.array(self.shares, dtype=float), hour_of_day, batteries.records, batteries_kw)
        return SetPoints(batteries_kw=batteries_kw)


@of_fixed_types
def _follow(shares: Floats, hour_of_day: Floats, batteries: Records, batteries_kw: Floats) -> None:
    for world in range(len(batteries_kw)):
        part = int(hour_of_day[world, 0] / 24 * len(shares) + 1e-9)
        share = shares[part % len(shares)]
        for index in range(batteries.shape[1]):
            battery = batteries[world, index]
            batteries_kw[world, index] = share * (battery.max_charge_kw if share > 0 else battery.max_discharge_kw)
