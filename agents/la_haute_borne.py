"""Four 2,050 kW turbines under one weather, fitted to two years of the La Haute Borne wind farm."""

import tomllib
from functools import cache
from importlib.resources import files

from cosim.agents.mmrp import MMRP


@cache
def la_haute_borne() -> dict[str, MMRP]:
    """By the name of their model. The numbers are kept beside the record, whose licence they share."""
    chain = tomllib.loads((files("cosim.scenarios") / "data" / "la-haute-borne-turbines.toml").read_text("utf-8"))
    turbines_kw = chain.pop("turbines_kw")
    farm = MMRP(**chain, weather="la-haute-borne")
    return {name: farm.with_rates(rates_kw) for name, rates_kw in turbines_kw.items()}
