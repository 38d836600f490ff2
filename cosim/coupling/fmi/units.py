"""The units of signals and of an FMU's variables, and the conversion between them."""

import re
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.inputs.prices import price_unit_in
from cosim.inputs.units import KILO_PER_PREFIX


class Unit(NamedTuple):
    """A value in this unit is `scale` times that in the project's own unit, plus `offset`."""

    measures: str
    scale: float = 1.0
    offset: float = 0.0


PRICES = ("price", "sell_price")
RATIO = "a ratio"
_POWER = "active power"
_REACTIVE = "reactive power"
_ANY_POWER = "power"
_ENERGY = "energy"
_TIME = "time"
_TEMPERATURE = "temperature"
_CONDUCTANCE = "power per kelvin"
_CAPACITY = "energy per kelvin"
_ZERO_C_K = 273.15


def _prefixed(*spellings: str) -> dict[str, float]:
    return {prefix + spelling: 1 / kilo for prefix, kilo in KILO_PER_PREFIX.items() for spelling in spellings}


_SCALES: dict[str, dict[str, float]] = {
    RATIO: {"1": 1, "-": 1, "pu": 1, "p.u.": 1, "%": 100, "percent": 100},
    _POWER: _prefixed("W"),
    _REACTIVE: _prefixed("var", "Var", "VAr", "VAR"),
    _ENERGY: {"J": 3.6e6, "kJ": 3.6e3, "MJ": 3.6, **_prefixed("Wh", "W.h")},
    _TIME: {"s": 3600, "min": 60, "h": 1, "d": 1 / 24},
    _TEMPERATURE: {"degC": 1, "°C": 1},
    _CONDUCTANCE: _prefixed("W/K"),
    _CAPACITY: {"J/K": 3.6e6, "kWh/K": 1},
}
_NAMED = {name: Unit(measures, scale) for measures, scales in _SCALES.items() for name, scale in scales.items()}
_NAMED |= {"K": Unit(_TEMPERATURE, 1, _ZERO_C_K), "degF": Unit(_TEMPERATURE, 1.8, 32)}

_SI_BY_EXPONENTS = {  # of kg, m, s and K
    (0, 0, 0, 0): _NAMED["1"],
    (1, 2, -3, 0): Unit(_ANY_POWER, 1e3),  # SI cannot tell a watt from a var
    (1, 2, -2, 0): _NAMED["J"],
    (0, 0, 1, 0): _NAMED["s"],
    (0, 0, 0, 1): _NAMED["K"],
    (1, 2, -3, -1): _NAMED["W/K"],
    (1, 2, -2, -1): _NAMED["J/K"],
}
_BY_ENDING = {
    "_kwh_per_k": "kWh/K",
    "_kw_per_k": "kW/K",
    "_kwh": "kWh",
    "_kw": "kW",
    "_kvar": "kvar",
    "_percent": "%",
    "_c": "degC",
    **dict.fromkeys(("_h", "_hours", "_hours_left", "_hour_of_day", "_hours_to_window"), "h"),
}
_PRICE = re.compile(r"(.+)/\(?([kM]?W\.?h)\)?")


def from_base_units(base: Any) -> Unit | None:
    """From FMI's definition, in which the value in SI is `factor` times that in the unit, plus `offset`."""
    if base is None or base.A or base.mol or base.cd or base.rad or not base.factor:
        return None
    si = _SI_BY_EXPONENTS.get((base.kg, base.m, base.s, base.K))
    if si is None:
        return None
    return Unit(si.measures, si.scale / base.factor, (si.offset - base.offset) / base.factor)


def unit_in_name(name: str, currency: str) -> str | None:
    """The unit that a name such as `batteries.power_kw` carries, by the project's own way of naming."""
    words = "_" + name.replace(".", "_")
    if name in PRICES or words.endswith("_per_kwh"):
        return f"{currency}/kWh"
    return next((unit for ending, unit in _BY_ENDING.items() if words.endswith(ending)), None)


def named_unit(name: str, currency: str) -> Unit | None:
    """None if the name is not known."""
    price = _PRICE.fullmatch(name)
    if price is None:
        return _NAMED.get(name)
    per_kwh = 1 / _NAMED[price[2]].scale
    if price[1] in ("1", currency):
        return Unit(f"a price in {currency}", per_kwh)
    money = price_unit_in(f"[{price[1]}/kWh]", currency).money
    if money is None:
        return Unit(f"a price in {price[1]}", per_kwh)
    return Unit(f"a price in {currency if money.belongs_to(currency) else money.currencies[0]}", per_kwh / money.share)


class Conversion(NamedTuple):
    """The FMU's value is `scale` times the signal's, plus `offset`."""

    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def between(cls, signal: Unit, variable: Unit) -> Conversion:
        is_power = variable.measures == _ANY_POWER and signal.measures in (_POWER, _REACTIVE)
        if variable.measures != signal.measures and not is_power:
            raise InputError(f"it measures {variable.measures}, and the signal {signal.measures}.")
        scale = variable.scale / signal.scale
        return cls(scale, variable.offset - scale * signal.offset)

    def negated(self) -> Conversion:
        """For the signal with its sign turned."""
        return Conversion(-self.scale, self.offset)

    def to_fmu(self, value: Any) -> Any:
        return value * self.scale + self.offset

    def from_fmu(self, value: Any) -> Any:
        return (value - self.offset) / self.scale
