"""Integrals of exponentials that stay accurate as the exponent goes to zero, as it does at full load."""

from math import factorial

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.arrays import Floats

_SERIES_TERMS = 14
_LARGE = 60.0


def phi(order: int, x: NDArray) -> NDArray:
    """The sum of x^j / (j + order)!, real or complex. t^k phi(k, zt) is the k-fold integral of e^(zt) from 0."""
    x = np.asarray(x)
    if order == 0:
        return np.exp(x)
    small = np.abs(x) < 0.5
    safe = np.where(small, 1, x)
    values = np.exp(safe)
    for done in range(order):
        values = (values - 1 / factorial(done)) / safe
    values = np.array(values)
    values[small] = np.polyval([1 / factorial(j + order) for j in range(_SERIES_TERMS, -1, -1)], x[small])
    return values


def log_phi(order: int, x: Floats) -> Floats:
    """Of real arguments of any size."""
    large = np.maximum(x, _LARGE)
    return np.where(x > _LARGE, large - order * np.log(large), np.log(phi(order, np.minimum(x, _LARGE))))
