"""NumPy's seeding of PCG64, for many keys at once.

NumPy takes longer to seed one generator than a vehicle takes to draw a month of visits from it. The steps and constants
here are those of its `SeedSequence` and of PCG64, which it promises never to change.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Words = NDArray[np.uint32]
_POOL_WORDS = 4
_STATE_WORDS = 8
_PCG_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_PCG_MODULUS = 1 << 128


def pcg64_states(keys: Sequence[bytes]) -> list[dict[str, Any]]:
    """For each key of 32 bytes, `PCG64(int.from_bytes(key, "big")).state`."""
    words = np.frombuffer(b"".join(keys), ">u4").reshape(-1, 8)[:, ::-1].T.astype(np.uint32)
    pool = _mixed_pool(words)
    hashed = _Hash(0x8B51F9DD, 0x58F38DED)
    drawn = np.array([hashed(pool[number % _POOL_WORDS]) for number in range(_STATE_WORDS)], dtype=np.uint64)
    halves = drawn[0::2] | drawn[1::2] << np.uint64(32)
    states = [_state(*own) for own in halves.T.tolist()]
    for short in np.flatnonzero(words[-1] == 0).tolist():  # NumPy drops leading words that are zero
        states[short] = dict(np.random.PCG64(int.from_bytes(keys[short], "big")).state)
    return states


class _Hash:
    """Its constant moves on with each use."""

    def __init__(self, constant: int, factor: int) -> None:
        self._constant = constant
        self._factor = factor

    def __call__(self, words: _Words) -> _Words:
        words = words ^ np.uint32(self._constant)
        self._constant = self._constant * self._factor % (1 << 32)
        return _folded(words * np.uint32(self._constant))


def _folded(words: _Words) -> _Words:
    return words ^ words >> np.uint32(16)


def _mixed_pool(words: _Words) -> list[_Words]:
    """From [words of a key, keys]. Each word of the pool takes in the pool's others, and then the rest of the key."""
    hashed = _Hash(0x43B0D7E5, 0x931E8875)
    pool = [hashed(word) for word in words[:_POOL_WORDS]]
    for source in range(len(words)):
        for target in range(_POOL_WORDS):
            if source != target:
                taken = hashed(pool[source] if source < _POOL_WORDS else words[source])
                pool[target] = _folded(np.uint32(0xCA01F9DD) * pool[target] - np.uint32(0x4973F715) * taken)
    return pool


def _state(start_high: int, start_low: int, sequence_high: int, sequence_low: int) -> dict[str, Any]:
    increment = ((sequence_high << 64 | sequence_low) << 1 | 1) % _PCG_MODULUS
    state = (((start_high << 64 | start_low) + increment) * _PCG_MULTIPLIER + increment) % _PCG_MODULUS
    return {"bit_generator": "PCG64", "state": {"state": state, "inc": increment}, "has_uint32": 0, "uinteger": 0}
