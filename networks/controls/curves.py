"""Inverters that answer their own voltage, and the fixed point at which they and the feeder agree."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.networks.circuit import Complexes
from cosim.networks.controls.fixed_point import Search
from cosim.networks.flow import Flow, RowSolver

_SETTLED_SHARE = 1e-6
"""Of an inverter's kVA: how far it may lie from its curves."""
_MOST_ROUNDS = 200
# IEEE 1547 asks no reactive power below the first share of the rated power, and all of it from the second.
_WAKING_SHARE = 0.05
_AWAKE_SHARE = 0.2
_REQUIRED_KVAR_SHARE = 0.44


class Curve(NamedTuple):
    """For each inverter, straight lines through some points, and level beyond them. Arrays are [points, inverters]."""

    vm_pu: Floats
    value: Floats

    @classmethod
    def through(cls, each: list[tuple[list[float], list[float]]]) -> Curve:
        """From the voltages and the values of each inverter. A short list repeats its last point."""
        count = max(len(vm_pu) for vm_pu, _ in each)
        vm_pu = [own + own[-1:] * (count - len(own)) for own, _ in each]
        value = [own + own[-1:] * (count - len(own)) for _, own in each]
        return cls(np.array(vm_pu).T.copy(), np.array(value, dtype=float).T.copy())

    def at(self, vm_pu: Floats) -> Floats:
        """For [snapshots, inverters]."""
        total = self.value[0]
        for point in range(len(self.vm_pu) - 1):
            share = (vm_pu - self.vm_pu[point]) / np.maximum(self.vm_pu[point + 1] - self.vm_pu[point], 1e-12)
            total = total + share.clip(0, 1) * (self.value[point + 1] - self.value[point])
        return total


@dataclass(frozen=True)
class Curves:
    """Arrays run over the inverters that have a kVA limit or a curve. Powers are drawn, as kW + j kvar."""

    bus: Indices
    kva: Floats
    rated_kw: Floats
    is_store: Flags
    """A store keeps its active power, and has the rest of its kVA for reactive power. A generator does the reverse."""
    rests_at_night: Flags
    volt_var: Curve
    """The kvar that it draws."""
    volt_watt: Curve
    """The most kW that it feeds in."""

    def response(self, asked: Complexes, vm_pu: Floats) -> Complexes:
        """What each draws on top of what it was asked to, at these voltages. All are [snapshots, inverters]."""
        output_share = -asked.real / np.maximum(self.rated_kw, 1e-9)
        waking_kvar = _REQUIRED_KVAR_SHARE * self.kva * output_share / _AWAKE_SHARE * (output_share >= _WAKING_SHARE)
        curve_limit_kvar = np.where(self.rests_at_night & (output_share < _AWAKE_SHARE), waking_kvar, np.inf)
        kvar = asked.imag + self.volt_var.at(vm_pu).clip(-curve_limit_kvar, curve_limit_kvar)
        limit_kvar = np.where(self.is_store, self._rest_of_kva(asked.real), self.kva)
        kvar = kvar.clip(-limit_kvar, limit_kvar)
        most_fed_kw = np.minimum(self.volt_watt.at(vm_pu), self._rest_of_kva(kvar))
        kw = np.where(self.is_store, asked.real, np.maximum(asked.real, -most_fed_kw))
        return kw + 1j * kvar - asked

    def _rest_of_kva(self, used: Floats) -> Floats:
        return np.sqrt(np.maximum(self.kva**2 - used**2, 0))

    def added(self, p_kw: Floats, q_kvar: Floats | None, response: Complexes) -> tuple[Floats, Floats]:
        """Demand by bus, with a response on top."""
        snapshots, buses = p_kw.shape
        places = (buses * np.arange(snapshots)[:, None] + self.bus).ravel()
        kw = np.bincount(places, response.real.ravel(), p_kw.size).reshape(p_kw.shape)
        kvar = np.bincount(places, response.imag.ravel(), p_kw.size).reshape(p_kw.shape)
        return p_kw + kw, (np.zeros_like(p_kw) if q_kvar is None else q_kvar) + kvar

    def solve(self, solve: RowSolver, p_kw: Floats, q_kvar: Floats, asked: Complexes) -> Flow:
        """`p_kw` and `q_kvar` include what is `asked`. Each snapshot stops by itself, so none depends on another."""
        lowest_pu = np.minimum(self.volt_var.vm_pu[0], self.volt_watt.vm_pu[0])
        highest_pu = np.maximum(self.volt_var.vm_pu[-1], self.volt_watt.vm_pu[-1])
        # Without a solution at nominal voltage, there may be one with the curves at either end.
        search = Search(len(p_kw), starts=[np.clip(1.0, lowest_pu, highest_pu), highest_pu, lowest_pu])
        rows = np.arange(len(p_kw))
        flow = None
        for _ in range(_MOST_ROUNDS):
            response = self.response(asked[rows], search.trial)
            latest = solve(rows, *self.added(p_kw[rows], q_kvar[rows] if len(q_kvar) else None, response))
            latest = replace(latest, _response_kva=response)
            if flow is None:
                flow = latest
            else:
                flow._overwrite(rows, latest)
            found_pu = np.fmin(np.fmax(latest.vm_pu.take(self.bus, axis=1), lowest_pu), highest_pu)
            apart_kva = np.abs(self.response(asked[rows], found_pu) - response)
            found_pu[~latest.converged] = np.nan
            is_settled = latest.converged & (apart_kva <= _SETTLED_SHARE * self.kva).all(axis=1)
            if is_settled.all():
                return flow
            rows = rows[search.advance(found_pu, ~is_settled)]
            if not len(rows):
                return flow
        assert flow is not None
        flow.converged[rows] = False
        flow._blank_diverged()
        return flow
