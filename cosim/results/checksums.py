"""Checksums of what is stored. They show damage, not forgery: whoever can edit a file can renew them."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np


class DamageError(ValueError):
    """Stored data is not what was written. Whoever opened the file adds its name and the cure."""


def checksum(arrays: Mapping[str, Any]) -> int:
    """The CRC-32 of the arrays' names, types, shapes and values, in their order."""
    total = 0
    for name, values in arrays.items():
        array = np.ascontiguousarray(values)
        total = zlib.crc32(f"{name} {array.dtype.str} {array.shape}".encode(), total)
        total = zlib.crc32(array.reshape(-1).view("u1").data, total)
    return total


def verify(what: str, found: int, stored: int) -> None:
    """Raise DamageError unless the two checksums agree."""
    if found != stored:
        raise DamageError(f"the checksum of {what} is wrong")
