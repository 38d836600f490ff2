"""The deep belief network (Teo 2019, Algorithm 2): stacked restricted Boltzmann machines, then fine-tuning."""

import copy
from collections.abc import Iterator, Sequence
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from cosim.forecasting.learning import Network
from cosim.foundation.arrays import Floats

_BATCH = 128
_RBM_RATE = 0.02
_ADAM_RATE = 3e-3
_PATIENCE = 12
_RIDGE = 1e-4


class DeepBeliefNetwork(Network):
    """Pre-trains each layer by itself, and then all together."""

    def __init__(self, layers: Sequence[int] = (64, 32), rbm_epochs: int = 8, epochs: int = 80, seed: int = 0) -> None:
        super().__init__(seed)
        if not layers or min(*layers, epochs) < 1 or rbm_epochs < 0:
            raise ValueError("layers and epochs must be positive")
        self._sizes = list(layers)
        self._rbm_epochs = rbm_epochs
        self._epochs = epochs

    def _train(self, inputs: Floats, targets: Floats, split: int, rng: np.random.Generator) -> None:
        self._layers: list[Floats] = []
        """The weights of each layer, with its bias as the last row."""
        visible = inputs
        for size in self._sizes:
            self._layers.append(train_rbm(visible, size, self._rbm_epochs, rng, gaussian=not self._layers)[0])
            visible = expit(_through(self._layers[-1], visible))
        self._layers.append(rng.normal(0, 0.1, (self._sizes[-1] + 1, 1)))
        self._fine_tune(inputs, targets, split, rng)
        self._solve_output_layer(inputs, targets)

    def _solve_output_layer(self, inputs: Floats, targets: Floats) -> None:
        """By least squares. Adam stops at a random offset, which would shift the quantiles that a second fit sets."""
        hidden = self._activations(inputs)[-1]
        centre = hidden.mean(axis=0)
        centred = hidden - centre
        gram = centred.T @ centred + _RIDGE * len(inputs) * np.eye(len(centre))
        weights = np.linalg.solve(gram, centred.T @ targets)
        self._layers[-1] = np.append(weights, targets.mean() - centre @ weights)[:, None]

    def _output(self, inputs: Floats) -> Floats:
        return _through(self._layers[-1], self._activations(inputs)[-1])[:, 0]

    def _activations(self, inputs: Floats) -> list[Floats]:
        activations = [inputs]
        for layer in self._layers[:-1]:
            activations.append(expit(_through(layer, activations[-1])))
        return activations

    def _gradients(self, inputs: Floats, targets: Floats) -> list[Floats]:
        """Of half the mean squared error, by backpropagation."""
        activations = self._activations(inputs)
        gradients = []
        error = (_through(self._layers[-1], activations[-1]) - targets[:, None]) / len(inputs)
        for layer, below in zip(reversed(self._layers), reversed(activations), strict=True):
            gradients.append(np.vstack([below.T @ error, error.sum(axis=0)]))
            error = error @ layer[:-1].T * below * (1 - below)
        return gradients[::-1]

    def _fine_tune(self, inputs: Floats, targets: Floats, split: int, rng: np.random.Generator) -> None:
        """Adam, keeping the weights of the epoch that did best on the held-out examples."""
        moments = [np.zeros((2, *layer.shape)) for layer in self._layers]
        best_error = inf
        best_epoch = 0
        best = self._layers
        updates = 0
        for epoch in range(self._epochs):
            for batch in _batches(split, rng):
                updates += 1
                rate = _ADAM_RATE * np.sqrt(1 - 0.999**updates) / (1 - 0.9**updates)
                gradients = self._gradients(inputs[batch], targets[batch])
                for layer, (mean, square), gradient in zip(self._layers, moments, gradients, strict=True):
                    mean += 0.1 * (gradient - mean)
                    square += 0.001 * (gradient**2 - square)
                    layer -= rate * mean / (np.sqrt(square) + 1e-8)
            error = float(np.square(self._output(inputs[split:]) - targets[split:]).mean())
            if error < best_error:
                best_error = error
                best_epoch = epoch
                best = copy.deepcopy(self._layers)
            elif epoch - best_epoch >= _PATIENCE:
                break
        self._layers = best


def train_rbm(
    visible: Floats, size: int, epochs: int, rng: np.random.Generator, gaussian: bool
) -> tuple[Floats, Floats]:
    """One-step contrastive divergence. Return the layer and the visible units' bias."""
    layer = rng.normal(0, 0.1, (visible.shape[1] + 1, size))
    visible_bias = np.zeros(visible.shape[1])
    for _ in range(epochs):
        for batch in _batches(len(visible), rng):
            data = visible[batch]
            hidden = expit(_through(layer, data))
            rebuilt = (rng.random(hidden.shape) < hidden) @ layer[:-1].T + visible_bias
            rebuilt = rebuilt if gaussian else expit(rebuilt)
            dreamt = expit(_through(layer, rebuilt))
            layer[:-1] += _RBM_RATE * (data.T @ hidden - rebuilt.T @ dreamt) / len(data)
            layer[-1] += _RBM_RATE * (hidden - dreamt).mean(axis=0)
            visible_bias += _RBM_RATE * (data - rebuilt).mean(axis=0)
    return layer, visible_bias


def _through(layer: Floats, values: Floats) -> Floats:
    return values @ layer[:-1] + layer[-1]


def _batches(count: int, rng: np.random.Generator) -> Iterator[NDArray[np.int64]]:
    yield from np.array_split(rng.permutation(count), max(count // _BATCH, 1))
