"""A controller for each world, whose open terms follow that world's own history."""

import numpy as np

from cosim.agents.demand import PRICE
from cosim.agents.view import View
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.compiling import compiled
from cosim.methods.fuzzy import mamdani
from cosim.methods.fuzzy.design import INPUTS, Design, peaks_from_history
from cosim.optimisation.site import Site

_CORNERS_PER_TERM = 4


class FittedControllers:
    """They share their rules and their output, and differ in the terms of their inputs."""

    def __init__(self, design: Design, site: Site) -> None:
        worlds = site.worlds
        self._design = design
        self._site = site
        any_peaks = peaks_from_history(np.zeros(1), np.zeros(1))
        self._shared = tuple(design.with_peaks(any_peaks).system())
        terms = max(len(design.names(name)) for name in INPUTS)
        self._knots = _CORNERS_PER_TERM * terms
        self._inputs = np.zeros((worlds, len(INPUTS), self._knots, 1 + terms))
        self._memory = round(site.settings.forecast.history_days * 24 / site.step_hours)
        self._history = np.zeros((worlds, self._memory, 2))
        """The latest readings of the balance and the price. Each new one replaces the oldest."""
        self._readings = np.zeros(worlds, dtype=np.int64)
        self._refit_h = np.zeros(worlds)

    def learn(self, view: View, balance_kw: Floats) -> None:
        """Take a reading in each world that has a supply, and fit the terms of those that are due."""
        shown = view.worlds
        places = np.flatnonzero(view.connected)
        worlds = shown[places]
        if not self._readings[worlds].all():
            earlier = view.earlier_series
            for place in places[self._readings[worlds] == 0]:
                self._recall(shown[place], earlier[place], view.ces.default_output_kw[place].sum())
        self._history[worlds, self._readings[worlds] % self._memory] = np.hstack([balance_kw, view.price])[places]
        self._readings[worlds] += 1
        for place in places[view.time_h[places, 0] >= self._refit_h[worlds]]:
            self._fit(shown[place], view.time_h[place, 0])

    def power_share(self, worlds: Indices, balance_kw: Floats, soc: Floats, price: Floats) -> Floats:
        """As `FuzzyController.power_share`, [worlds, batteries]."""
        return _infer_by_world(self._shared, self._inputs, worlds, balance_kw, soc, price)

    def _recall(self, world: int, series: Floats, ces_kw: float) -> None:
        """The days before the run have series but no random wind, which counts at its mean."""
        site = self._site
        series = series[np.isfinite(series).all(axis=1)][-self._memory :]
        means_kw = [turbine.spec.process().mean_kw for turbine in site.devices.wind]
        wind_kw = (site.driven_wind_kw(series) + means_kw).sum(axis=1) + ces_kw
        balance_kw = site.total_demand_kw(series) - site.pv_kw(series).sum(axis=1) - wind_kw
        self._history[world, : len(series)] = np.column_stack([balance_kw, series[:, PRICE]])
        self._readings[world] = len(series)

    def _fit(self, world: int, time_h: float) -> None:
        history = self._history[world, : self._readings[world]]
        self._refit_h[world] = time_h + min(24, len(history) * self._site.step_hours / 2)
        terms = self._design.with_peaks(peaks_from_history(*history.T)).terms
        tables = [mamdani.variable(list(terms[name].values())) for name in INPUTS]  # type: ignore[index]
        self._inputs[world] = mamdani.stacked(tables, self._knots)


@compiled
def _infer_by_world(
    shared: tuple, inputs: Floats, worlds: Indices, balance_kw: Floats, soc: Floats, price: Floats
) -> Floats:
    shares = np.empty(soc.shape)
    work = mamdani.workspace(shared)
    _, first_rule, rules, output, order, sampled = shared
    for place in range(len(worlds)):
        system = (inputs[worlds[place]], first_rule, rules, output, order, sampled)
        for battery in range(soc.shape[1]):
            share = mamdani.infer(system, balance_kw[place, 0], soc[place, battery], price[place, 0], work)
            shares[place, battery] = min(max(share, -1.0), 1.0)
    return shares
