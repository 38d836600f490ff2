"""Turbines that share a weather are in the same state at all times, so together they are one process."""

from collections.abc import Sequence

import numpy as np

from cosim.agents.mmrp import MMRP


def independent(turbines: Sequence[MMRP]) -> list[MMRP]:
    """The same wind as independent processes. The turbines of each weather are added up, in the place of its first."""
    processes: list[MMRP] = []
    places: dict[str, int] = {}
    for turbine in turbines:
        if turbine.weather in places:
            first = processes[places[turbine.weather]]
            _check_same_weather(first, turbine)
            processes[places[turbine.weather]] = first.with_rates(first.rates_kw + turbine.rates_kw)
            continue
        if turbine.weather:
            places[turbine.weather] = len(processes)
        processes.append(turbine)
    return processes


def _check_same_weather(first: MMRP, other: MMRP) -> None:
    keys = ["transitions", "holding_hours", "seasons"]
    if first.seasons is not None:
        keys.append("weather_kw")
    for key in keys:
        if not np.array_equal(getattr(first, key), getattr(other, key)):
            raise ValueError(
                f"the turbines of the weather '{first.weather}' differ in {key}. "
                f"Give them all the same {key}, or give each kind its own weather"
            )
