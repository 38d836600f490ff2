"""A scenario's year as the typical days on which plans are judged."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.demand import LOAD, PRICE
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.methods.siting.plans import SitingDay, StorageUnit
from cosim.methods.siting.typical_days import TypicalDays, typical_days
from cosim.simulation.plan import Plan

Schedule = Literal["price", "losses", "wind"]


@dataclass(frozen=True)
class Year:
    """The typical days of each series, and their combinations."""

    plan: Plan
    mean_day: Floats
    """[steps, series]."""
    typical: dict[str, TypicalDays]
    wind_column: int | None
    template: SitingDay
    others_kw: Floats | float = 0.0
    """[steps, buses]: what the devices draw that follow no series."""

    @classmethod
    def of(
        cls,
        plan: Plan,
        values: Floats,
        count: int,
        wind: str | None,
        buses: list[str],
        unit: StorageUnit,
        premium: float,
    ) -> Year:
        names = plan.demand.series_names
        grid = plan.grid
        steps = 1440 // plan.scenario.step_minutes
        if wind is not None and wind not in names:
            raise InputError(
                f"study.wind_series: there is no series '{wind}'. Add a table [series.{wind}], "
                'or take "wind" out of study.schedules.'
            )
        unknown = set(buses) - set(grid.bus_names)
        if unknown:
            name = min(unknown)
            raise InputError(f"study.buses: the feeder has no bus '{name}'. {suggestion(name, grid.bus_names)}")
        allowed = (np.isin(grid.bus_names, buses) if buses else plan.demand.customer_share() > 0) & grid.energised
        if not allowed.any():
            raise InputError("study.buses: no bus is allowed. Name buses that a source reaches.")
        chance = Chance(plan.scenario.seed, 0)
        starts = np.flatnonzero(plan.calendar.timeline(chance).hour_of_day[: max(len(values) - steps + 1, 0)] == 0)
        if len(starts) <= count:
            raise InputError(f"days must be above study.typical_days ({count}).")
        days = values[starts[:, None] + np.arange(steps)]
        columns = {"load": LOAD, "price": PRICE} | ({"wind": names.index(wind)} if wind else {})
        typical = {
            name: typical_days(np.ascontiguousarray(days[..., column]), count, chance.stream("clusters", name))
            for name, column in columns.items()
        }
        none = np.empty(0)
        template = SitingDay(grid, (none, none, none), np.flatnonzero(allowed), unit, none, none, premium)
        return cls(plan, days.mean(axis=0), typical, columns.get("wind"), template)

    def combinations(self, schedule: Schedule) -> dict[tuple[int, int], float]:
        """The weight of each typical price with each typical load, or wind. They count as independent."""
        price = self.typical["price"].weights
        other = self.typical["wind" if schedule == "wind" else "load"].weights
        return {(i, j): price[i] * other[j] for i, j in product(range(len(price)), range(len(other)))}

    def day(self, schedule: Schedule, combination: tuple[int, int]) -> SitingDay:
        site = self.plan.briefing()
        values = self.mean_day.copy()
        column, name = (self.wind_column, "wind") if schedule == "wind" else (LOAD, "load")
        values[:, PRICE] = self.typical["price"].shapes[combination[0]]
        shape = self.typical[name].shapes[combination[1]]
        # Profiles, meters and customers that move with this series keep their mean day, scaled as it is.
        change = np.divide(shape, values[:, column], out=np.ones_like(shape), where=values[:, column] != 0)
        values[:, site.demand.leaders == column] *= change[:, None]
        values[:, column] = shape
        p_kw, q_kvar, load_scale = site.with_renewables(values)
        background = p_kw + self.others_kw, q_kvar, load_scale
        flow = site.grid.solve(*background)
        if not flow.converged.all():
            raise InputError("a typical day has no power-flow solution even without storage. Lower network.load_scale.")
        signal = values[:, PRICE] if schedule == "price" else flow.losses_kw
        if schedule == "wind":
            load, wind = (values[:, c] / (np.abs(values[:, c]).max() or 1) for c in (LOAD, column))
            signal = load - wind
        return replace(
            self.template, background=background, shares=self.template.unit.shares(signal), price=values[:, PRICE]
        )
