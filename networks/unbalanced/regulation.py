"""The regulators' own control, on the 123-node feeder."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.networks.unbalanced.solver import PhaseSolver

_MOST_MOVES = 100


@dataclass(frozen=True)
class RegulatedSolver(PhaseSolver):
    """All its controls are tap changers."""

    def settled(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> "RegulatedSolver":
        """For one snapshot. The first regulator that is out of its band moves one tap, until none is."""
        taps = self.positions
        visited = {taps}
        nodes = np.arange(self.model.nodes)
        for _ in range(_MOST_MOVES):
            volts = self.sense(p_kw, q_kvar, load_scale, np.array([taps]), nodes)[0]
            moved = next((wish for wish in self._wishes(taps, volts) if wish not in visited), None)
            if moved is None:
                break
            taps = moved
            visited.add(taps)
        return self if taps == self.positions else RegulatedSolver(self._factorised, taps)

    def _wishes(self, taps: tuple[float, ...], volts: np.ndarray) -> Iterator[tuple[float, ...]]:
        for number, control in enumerate(self.model.controls):
            changer: Any = control.acts_on
            relay: Any = control.settings
            ends_v = volts[self.model.elements[changer.element].nodes]
            amperes = -changer.siemens_at(taps[number])[control.terminal.first] @ ends_v
            drop_v = complex(relay["r"], relay["x"]) * amperes / relay["ctprim"]
            error_v = abs(ends_v[control.terminal.first] / relay["ptratio"] - drop_v) - relay["vreg"]
            tap = taps[number] - np.sign(error_v)
            if abs(error_v) > relay["band"] / 2 and abs(tap) <= changer.highest:
                yield (*taps[:number], float(tap), *taps[number + 1 :])
