"""The types of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = Any
"""A structured array, or one record of it. Compiled code reads its fields as attributes."""


def record_type(floats: str, integers: str = "", flags: str = "") -> np.dtype[np.void]:
    """A record with the fields named in each space-separated string."""
    kinds = ((floats, "f8"), (integers, "i8"), (flags, "?"))
    return np.dtype([(name, code) for names, code in kinds for name in names.split()], align=True)
