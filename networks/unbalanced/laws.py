"""How a load's power depends on its voltage, as in OpenDSS's load models 1 to 8.

A complex factor holds the active power's as its real part, and the reactive power's as its imaginary part.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

_BOTH = 1 + 1j
_SAME = 1e-9


class Band(NamedTuple):
    """The voltages, in p.u., at which a load changes its law."""

    low_pu: float
    min_pu: float
    max_pu: float


class Law(NamedTuple):
    """The factor on a load's stated power at the voltage v.

    Between `min_pu` and `max_pu` it is power + current v + impedance v², or v to the `exponent`.
    Above, it is `above` v². Down to `low_pu` it is `sagging_current` v + `sagging_impedance` v², and then v².
    """

    power: complex = 0j
    current: complex = 0j
    impedance: complex = 0j
    exponent: complex = 0j
    is_exponential: bool = False
    low_pu: float = 0.0
    min_pu: float = 0.0
    max_pu: float = inf
    sagging_current: complex = 0j
    sagging_impedance: complex = 0j
    above: complex = 0j
    drop_out_pu: float = 0.0
    """Within a few thousandths of this voltage the load switches off."""
    jumps: bool = False
    """Whether the factor has a step at `min_pu` or `max_pu`."""

    def within_band(self, vm_pu: float) -> complex:
        """The factor between `min_pu` and `max_pu`."""
        if self.is_exponential:
            return complex(vm_pu**self.exponent.real, vm_pu**self.exponent.imag)
        return self.power + self.current * vm_pu + self.impedance * vm_pu**2


CONSTANT_POWER = Law(power=_BOTH)
CONSTANT_CURRENT = Law(current=_BOTH)
CONSTANT_IMPEDANCE = Law(impedance=_BOTH)


def law_of_model(model: int, band: Band, exponent: complex, zipv: Sequence[float]) -> Law:
    """`exponent` serves model 4, and `zipv` model 8. The reactive power of 6 and 7 also ignores the load's shape."""
    if model == 2:
        return CONSTANT_IMPEDANCE
    if model == 5:
        return _mixed(0j, _BOTH, 0j, band)
    if model == 8:
        impedance, current, power = (complex(zipv[part], zipv[part + 3]) for part in range(3))
        law = _mixed(power, current, impedance, band)._replace(drop_out_pu=zipv[6])
    else:
        law = _mixed(_BOTH, 0j, 0j, band)
    if model in (3, 7):
        law = law._replace(power=1 + 0j, impedance=1j)
    if model == 4:
        law = law._replace(power=0j, exponent=exponent, is_exponential=True)
    if model in (6, 7):
        sagging = complex(1 / band.min_pu**2 if band.min_pu else 0, 1)
        law = law._replace(sagging_current=0j, sagging_impedance=sagging, above=complex(law.above.real, 1))
    return law._replace(jumps=_jumps(law))


def _mixed(power: complex, current: complex, impedance: complex, band: Band) -> Law:
    """Below the band, each part's current falls in a straight line to that of an impedance at `low_pu`."""
    low, least, most = band
    sagging_current = 0j
    sagging_impedance = impedance
    if least > low:
        for share, current_at_least in ((power, 1 / least), (current, 1.0)):
            slope = (current_at_least - low) / (least - low)
            sagging_current += share * low * (1 - slope)
            sagging_impedance += share * slope
    above = impedance + (current / most + power / most**2 if most else current + power)
    return Law(
        power=power,
        current=current,
        impedance=impedance,
        low_pu=low,
        min_pu=max(least, low),
        max_pu=most,
        sagging_current=sagging_current,
        sagging_impedance=sagging_impedance,
        above=above,
    )


def _jumps(law: Law) -> bool:
    steps = []
    if law.max_pu > 0:
        steps.append(law.above * law.max_pu**2 - law.within_band(law.max_pu))
    if law.min_pu > law.low_pu:
        sagging = law.sagging_current * law.min_pu + law.sagging_impedance * law.min_pu**2
        steps.append(sagging - law.within_band(law.min_pu))
    return any(abs(step) > _SAME for step in steps)
