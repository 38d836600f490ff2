"""A controller for each world, whose open terms follow that world's own history."""

import numpy as np

from cosim.agents.demand import PRICE
from cosim.agents.view import View
from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.foundation.compiling import of_fixed_types
from cosim.methods.fuzzy import mamdani
from cosim.methods.fuzzy.design import INPUTS, Design, peaks_from_history
from cosim.optimisation.site import Site


class FittedControllers:
    """They share their rules and their output, and differ in the terms of their inputs."""

    def __init__(self, design: Design, site: Site) -> None:
        worlds = site.worlds
        self._site = site
        any_peaks = peaks_from_history(np.zeros(1), np.zeros(1))
        system = design.with_peaks(any_peaks).system()
        self._shared = tuple(system)
        self._work = mamdani.workspace(self._shared)
        self._inputs = np.repeat(system.inputs[None], worlds, axis=0)
        """As `System.inputs`. The knots of an open variable are its peaks, so a fit only moves them."""
        self._open = [number for number, name in enumerate(INPUTS) if name not in design.terms]
        self._peak_of_knot = np.minimum(np.arange(self._inputs.shape[2]), any_peaks.shape[1] - 1)
        self._memory = round(site.settings.forecast.history_days * 24 / site.step_hours)
        self._history = np.zeros((worlds, 2, self._memory))
        """The latest readings of the balance and the price. Each new one replaces the oldest."""
        self._readings = np.zeros(worlds, dtype=np.int64)
        self._refit_h = np.zeros(worlds)
        self._all_have_begun = False

    def learn(self, view: View, balance_kw: Floats) -> None:
        """Take a reading in each world that has a supply, and fit the terms of those that are due."""
        worlds = view.worlds
        connected = view.connected
        time_h = view.time_h
        if not self._all_have_begun:
            self._begin(view)
        books = self._history, self._readings, self._refit_h
        if _take_readings(worlds, connected, time_h, balance_kw, view.price, *books):
            is_due = connected[:, 0] & (time_h[:, 0] >= self._refit_h[worlds])
            lengths = np.minimum(self._readings[worlds], self._memory)
            for length in np.unique(lengths[is_due]).tolist():
                alike = is_due & (lengths == length)
                self._fit(worlds[alike], time_h[alike, 0], length)

    def power_share(self, worlds: Indices, balance_kw: Floats, soc: Floats, price: Floats) -> Floats:
        """As `FuzzyController.power_share`, [worlds, batteries]."""
        shares = np.empty(soc.shape)
        _infer_by_world(self._shared, self._inputs, worlds, balance_kw, soc, price, self._work, shares)
        return shares

    def _begin(self, view: View) -> None:
        """A world recalls the days before the run when it first has a supply."""
        worlds = view.worlds
        self._all_have_begun = bool(self._readings.all())
        places = np.flatnonzero(view.connected[:, 0] & (self._readings[worlds] == 0))
        if len(places):
            earlier = view.earlier_series
            for place in places:
                self._recall(worlds[place], earlier[place], view.ces.default_output_kw[place].sum())

    def _recall(self, world: int, series: Floats, ces_kw: float) -> None:
        """The days before the run have series but no random wind, which counts at its mean."""
        site = self._site
        series = series[np.isfinite(series).all(axis=1)][-self._memory :]
        means_kw = [turbine.spec.process().mean_kw for turbine in site.devices.wind]
        wind_kw = (site.driven_wind_kw(series) + means_kw).sum(axis=1) + ces_kw
        balance_kw = site.total_demand_kw(series) - site.pv_kw(series).sum(axis=1) - wind_kw
        self._history[world, :, : len(series)] = balance_kw, series[:, PRICE]
        self._readings[world] = len(series)

    def _fit(self, worlds: Indices, time_h: Floats, length: int) -> None:
        """Of worlds whose histories have this one length."""
        self._refit_h[worlds] = time_h + min(24, length * self._site.step_hours / 2)
        peaks = peaks_from_history(self._history[worlds, 0, :length], self._history[worlds, 1, :length])
        for number in self._open:
            self._inputs[worlds, number, :, 0] = peaks[number].take(self._peak_of_knot, axis=1)


@of_fixed_types
def _take_readings(
    worlds: Indices,
    connected: Flags,
    time_h: Floats,
    balance_kw: Floats,
    price: Floats,
    history: Floats,
    readings: Indices,
    refit_h: Floats,
) -> bool:
    """Return whether any of these worlds is due for a fit."""
    is_any_due = False
    for place in range(len(worlds)):
        if connected[place, 0]:
            world = worlds[place]
            oldest = readings[world] % history.shape[2]
            history[world, 0, oldest] = balance_kw[place, 0]
            history[world, 1, oldest] = price[place, 0]
            readings[world] += 1
            is_any_due |= time_h[place, 0] >= refit_h[world]
    return is_any_due


@of_fixed_types
def _infer_by_world(
    shared: tuple,
    inputs: Floats,
    worlds: Indices,
    balance_kw: Floats,
    soc: Floats,
    price: Floats,
    work: Floats,
    shares: Floats,
) -> None:
    _, first_rule, rules, output, order, sampled = shared
    for place in range(len(worlds)):
        system = (inputs[worlds[place]], first_rule, rules, output, order, sampled)
        share = 0.0
        for battery in range(soc.shape[1]):
            # The batteries of one table start alike, and mostly stay so.
            if battery == 0 or soc[place, battery] != soc[place, battery - 1]:
                share = mamdani.infer(system, balance_kw[place, 0], soc[place, battery], price[place, 0], work)
            shares[place, battery] = min(max(share, -1.0), 1.0)
