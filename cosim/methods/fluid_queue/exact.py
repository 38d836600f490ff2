"""The exact stationary solution of the Markov-modulated fluid queue, with a hard or a soft reserve.

Probability lies in layers, between levels, and in atoms, at levels where some states stand still. At each level,
the flux that leaves in a state equals the flux that arrives plus the atom's jumps into that state. A soft reserve
adds a layer for refilling, which carries upwards the flux that the draining layer beside it carries down.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.farm import Farm
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.spectrum import Layer, Spectrum

_STILL = 1e-9
"""A net rate under this share of the drain is zero, apart from rounding."""
_WORST_IMBALANCE = 1e-6


@dataclass(frozen=True)
class _Atom:
    level_kwh: float
    states: NDArray[np.bool_]


class FluidQueue:
    """A farm and a drain. The costly spectrum is worked out once, for any capacity and reserve."""

    def __init__(self, farm: Farm, drain_kw: float) -> None:
        self.wind_kw = farm.rates_kw
        self.shares = np.exp(farm.log_shares)
        self.net_kw = _without_rounding(farm.rates_kw - drain_kw, drain_kw)
        self.refill_kw = _without_rounding(farm.rates_kw, drain_kw)
        self.roots = np.exp(np.maximum(farm.log_shares / 2, -300))
        self.generator = self.roots[:, None] * farm.generator / self.roots

    @cached_property
    def draining(self) -> Spectrum:
        return Spectrum(self.generator, self.roots, self.net_kw)

    @cached_property
    def refilling(self) -> Spectrum:
        return Spectrum(self.generator, self.roots, self.refill_kw)

    def solve(self, store: Store) -> SocDistribution:
        return _Exact(self, store)


def _without_rounding(rates_kw: Floats, drain_kw: float) -> Floats:
    return np.where(np.abs(rates_kw) < _STILL * drain_kw, 0.0, rates_kw)


class _Exact(SocDistribution):
    def __init__(self, queue: FluidQueue, store: Store) -> None:
        self._store = store
        net_kw = queue.net_kw
        everywhere = np.ones(len(queue.net_kw), dtype=bool)
        self._layers: list[tuple[Layer, NDArray]] = []
        self._atoms: list[tuple[_Atom, Floats]]
        if not (net_kw < 0).any():
            self._atoms = [(_Atom(store.capacity_kwh, everywhere), queue.shares)]
        elif not ((queue.refill_kw if store.soft else net_kw) > 0).any():
            self._atoms = [(_Atom(store.floor_kwh, everywhere), queue.shares)]
        else:
            self._balance(queue)

        spilled_kw = short_kw = self.p_empty = self.p_full = self.mean_kwh = 0.0
        for atom, chances in self._atoms:
            self.mean_kwh += atom.level_kwh * chances.sum()
            spilled_kw += chances @ np.maximum(net_kw[atom.states], 0)
            short_kw += chances @ np.maximum(-net_kw[atom.states], 0)
            self.p_full += chances.sum() * (atom.level_kwh == store.capacity_kwh)
            self.p_empty += chances.sum() * (atom.level_kwh == store.floor_kwh)
        self.mean_kwh = float(self.mean_kwh + sum((layer.first_moment() @ w).real for layer, w in self._layers))
        if store.soft and self._layers:
            refill, weights = self._layers[0]
            refilling = (refill.mass_below(np.array([inf])) @ weights).real.item()
            self.p_empty += refilling
            short_kw += refilling * store.drain_kw
        mean_kw = float(queue.shares @ queue.wind_kw)
        if not abs(mean_kw - spilled_kw - store.drain_kw + short_kw) < _WORST_IMBALANCE * store.drain_kw:
            raise InputError("The exact method lost its accuracy on these turbines. Use method='simulation'.")
        self.p_empty, self.p_full = min(float(self.p_empty), 1.0), min(float(self.p_full), 1.0)
        self.spilled_share = float(spilled_kw / mean_kw) if mean_kw else 0.0
        self.shortfall_share = float(short_kw / store.drain_kw)

    def _balance(self, queue: FluidQueue) -> None:
        store = self._store
        net_kw = queue.net_kw
        reserve_kwh = store.reserve_kwh
        capacity_kwh = store.capacity_kwh
        # Each layer comes with the sign of its total flux, and the atoms at its lower and upper end.
        if store.soft:
            atoms = [_Atom(0, queue.refill_kw == 0), _Atom(reserve_kwh, net_kw == 0)]
            layers = [(Layer(queue.refilling, 0, reserve_kwh), 1, 0), (Layer(queue.draining, 0, reserve_kwh), -1, 0)]
        else:
            atoms = [_Atom(reserve_kwh, net_kw <= 0)]
            layers = []
        layers.append((Layer(queue.draining, reserve_kwh, capacity_kwh), 0, len(atoms) - 1))
        if capacity_kwh < inf:
            atoms.append(_Atom(capacity_kwh, net_kw >= 0))

        sizes = [layer.modes for layer, _, _ in layers] + [int(atom.states.sum()) for atom in atoms]
        unknowns = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        of_layers = unknowns[: len(layers)]
        of_atoms = unknowns[len(layers) :]
        cycling = sum(sizes)  # the last unknown: the flux that cycles through a soft reserve
        kind = np.result_type(*(layer.spectrum.flux for layer, _, _ in layers), queue.draining.exponents)
        balances = np.zeros((len(atoms), cycling + 1, len(net_kw)), kind)
        mass = np.zeros(cycling + 1, kind)
        never_rising = np.zeros((cycling + 1, int(np.sum(net_kw > 0)) * store.soft), kind)

        def enter(target: NDArray, own: NDArray, sign: int, rows: NDArray) -> None:
            target[own] += rows[:-1]
            target[cycling] += sign * rows[-1]

        for (layer, sign, lower), own in zip(layers, of_layers, strict=True):
            leaving = layer.flux(layer.low_kwh)
            enter(balances[lower], own, sign, leaving)
            if layer.high_kwh < inf:
                enter(balances[lower + 1], own, sign, -layer.flux(layer.high_kwh))
            if sign < 0:  # from zero, only refilling rises
                enter(never_rising, own, sign, leaving[:, net_kw > 0])
            enter(mass, own, sign, layer.mass_below(np.array([inf]))[0])
        for atom, own, balance in zip(atoms, of_atoms, balances, strict=True):
            balance[own] -= queue.generator[atom.states]
            mass[own] = queue.roots[atom.states]

        # The balances of one level add up to nothing, so one of each is left out.
        equations = np.column_stack([*np.delete(balances, queue.roots.argmax(), axis=2), never_rising, mass])
        size = equations.shape[1]
        solution = np.zeros(cycling + 1, kind)
        solution[:size] = np.linalg.solve(equations[:size].T, np.eye(1, size, size - 1)[0])
        for (layer, sign, _), own in zip(layers, of_layers, strict=True):
            self._layers.append((layer, np.append(solution[own], sign * solution[cycling])))
        self._atoms = [
            (atom, np.maximum(solution[own].real, 0) * queue.roots[atom.states])
            for atom, own in zip(atoms, of_atoms, strict=True)
        ]

    def _cdf(self, levels_kwh: Floats) -> Floats:
        chances = np.zeros(len(levels_kwh))
        for atom, masses in self._atoms:
            chances += masses.sum() * (levels_kwh >= atom.level_kwh)
        for layer, weights in self._layers:
            for first in range(0, len(levels_kwh), 1024):  # in pieces, as each level takes a row of modes
                piece = slice(first, first + 1024)
                chances[piece] += (layer.mass_below(levels_kwh[piece]) @ weights).real
        return chances
