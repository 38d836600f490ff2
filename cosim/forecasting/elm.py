"""The extreme learning machine (Teo 2019, Algorithm 1)."""

import numpy as np

from cosim.forecasting.learning import Network
from cosim.foundation.arrays import Floats

_GAIN = 0.5
_RIDGES = np.logspace(-6, 0, 13)
_EXAMPLES_PER_NODE = 40


class ExtremeLearningMachine(Network):
    """One random hidden layer, and output weights by least squares with a ridge chosen on held-out data."""

    def __init__(self, hidden_nodes: int | None = None, seed: int = 0) -> None:
        super().__init__(seed)
        if hidden_nodes is not None and not 1 <= hidden_nodes <= 10_000:
            raise ValueError("hidden_nodes must lie from 1 to 10,000")
        self._nodes = hidden_nodes

    def _hidden(self, inputs: Floats) -> Floats:
        return np.tanh(inputs @ self._weights + self._bias)

    def _train(self, inputs: Floats, targets: Floats, split: int, rng: np.random.Generator) -> None:
        nodes = self._nodes or max(len(inputs) // _EXAMPLES_PER_NODE, 50)
        self._weights = rng.normal(0, _GAIN / np.sqrt(inputs.shape[1]), (inputs.shape[1], nodes))
        self._bias = rng.normal(0, _GAIN, nodes)
        hidden = self._hidden(inputs)
        early = hidden[:split]
        late = hidden[split:]
        gram = early.T @ early
        strengths, directions = np.linalg.eigh(gram)
        projected = directions.T @ (early.T @ targets[:split])
        trials = directions @ (projected[:, None] / (strengths[:, None] + _RIDGES * split))
        ridge = _RIDGES[np.square(late @ trials - targets[split:, None]).sum(axis=0).argmin()]
        self._beta = np.linalg.solve(gram + late.T @ late + ridge * len(inputs) * np.eye(nodes), hidden.T @ targets)

    def _output(self, inputs: Floats) -> Floats:
        return self._hidden(inputs) @ self._beta
