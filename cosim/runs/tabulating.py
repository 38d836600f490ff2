"""A journal's entries as the table and the figures of a results file."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cosim.foundation.arrays import Floats
from cosim.policies.planning import COUNTS
from cosim.results.journal import Arrays, Key
from cosim.results.metrics import METRICS


class Tabulation:
    """Takes the entry of each of `keys`, in their order."""

    def __init__(self, keys: list[Key], own_metrics: Iterable[str], header: dict[str, Any]) -> None:
        self._keys = keys
        self._names = [*METRICS, *dict.fromkeys(own_metrics)]
        self._values = np.full((len(keys), len(self._names)), np.nan)
        self._present = set[str]()
        earlier = header.get("policy_notices", [])
        self._said = {(policy, subject): (first, text) for policy, subject, first, text in earlier}
        self.buses: dict[Key, Floats] = {}
        self.branches: dict[Key, Floats] = {}

    def add(self, key: Key, facts: dict[str, Any], arrays: Arrays) -> None:
        metrics = facts["metrics"]
        self._values[len(self.buses)] = [metrics.get(name, 0 if name in COUNTS else np.nan) for name in self._names]
        self._present.update(metrics)
        self.buses[key] = arrays["buses"].copy()
        if "branches" in arrays and arrays["branches"].size:
            self.branches[key] = arrays["branches"].copy()
        for subject, text in facts["notices"].items():
            saying = key.replication, text
            self._said[key.policy, subject] = min(self._said.get((key.policy, subject), saying), saying)

    def table(self, is_sweep: bool) -> pd.DataFrame:
        labels = pd.DataFrame(self._keys, columns=Key._fields).drop(columns=[] if is_sweep else "point")
        metrics = pd.DataFrame(self._values, columns=self._names)
        return labels.join(metrics[[name for name in self._names if name in self._present]])

    @property
    def policy_notices(self) -> list[list[Any]]:
        """The policy, the subject, the first replication and the text of each."""
        return [[*about, *first] for about, first in sorted(self._said.items())]

    def policy_sentences(self) -> list[str]:
        return [f"{policy}, first in replication {first}: {text}" for policy, _, first, text in self.policy_notices]
