"""Random streams. Chance belongs to the world, so a stream is keyed by a name and never by an order."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.agents.seeding import pcg64_states

_MANY_STREAMS = 16


@dataclass(frozen=True)
class Chance:
    """The source of every random stream of one replication."""

    seed: int
    replication: int

    def stream(self, *name: object) -> np.random.Generator:
        """A fresh generator that depends on the seed, the replication and the name, and on nothing else."""
        return np.random.Generator(np.random.PCG64(int.from_bytes(self._key(name), "big")))

    def starts(self, names: Sequence[Sequence[object]]) -> list[dict[str, Any]]:
        """The `bit_generator.state` with which each of these streams starts. For many, this is faster."""
        if len(names) < _MANY_STREAMS:
            return [dict(self.stream(*name).bit_generator.state) for name in names]
        return pcg64_states([self._key(name) for name in names])

    def _key(self, name: Sequence[object]) -> bytes:
        return hashlib.sha256(ascii((self.seed, self.replication, *map(str, name))).encode()).digest()
