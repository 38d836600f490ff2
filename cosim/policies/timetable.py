"""The same course every day."""

from typing import Annotated

import numpy as np
from pydantic import Field

from cosim.agents.view import SetPoints, View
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
        part = (view.hour_of_day / 24 * len(self.shares) + 1e-9).astype(int)
        share = np.take(self.shares, part, mode="wrap")
        batteries = view.batteries
        return SetPoints(batteries_kw=share * np.where(share > 0, batteries.max_charge_kw, batteries.max_discharge_kw))
