"""Random streams. Chance belongs to the world, so a stream is keyed by a name and never by an order."""

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Chance:
    """The source of every random stream of one replication."""

    seed: int
    replication: int

    def stream(self, *name: object) -> np.random.Generator:
        """A fresh generator that depends on the seed, the replication and the name, and on nothing else."""
        key = hashlib.sha256(ascii((self.seed, self.replication, *map(str, name))).encode()).digest()
        return np.random.Generator(np.random.PCG64(int.from_bytes(key, "big")))
