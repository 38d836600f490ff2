"""Teo's fuzzy energy management."""

from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from cosim import plugins
from cosim.agents.demand import PRICE
from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Spec
from cosim.methods.fuzzy.controller import FuzzyController
from cosim.methods.fuzzy.design import expert_design, peaks_from_history, read_design
from cosim.optimisation.site import Site
from cosim.policies.base import Policy
from cosim.policies.sharing import balance_kw


class FuzzyOptions(Spec):
    file: Path | None = None
    """A [controller file](fuzzy.md#controller-files). If omitted, the expert rules."""
    system: str | None = None
    """In its place, your own scikit-fuzzy `ControlSystem`, as `file.py:name`."""


class Fuzzy(Policy):
    """Runs every battery by a [Mamdani controller](fuzzy.md) of the balance, its own state of charge and the price.

    Terms that the controller leaves open are fitted each day to the last `forecast.history_days`.
    """

    options_type = FuzzyOptions

    def __init__(self, **options: Any) -> None:
        self._options = self.options_type(**options)
        file, system = self._options.file, self._options.system
        self._design = read_design(file) if file else expert_design()
        self._controller = FuzzyController._of(self._design) if self._design.is_whole else None
        if system:
            self._controller = FuzzyController.from_skfuzzy(plugins.load(system, "cosim.controllers"))
        self._fixed, self._refit_h = self._controller is not None, 0.0

    @classmethod
    def running(cls, controller: FuzzyController) -> "Fuzzy":
        policy = cls()
        policy._controller, policy._fixed = controller, True
        return policy

    def before_run(self, site: Site) -> None:
        self._history: deque[tuple[float, float]] = deque(
            maxlen=round(site.settings.forecast.history_days * 24 / site.step_hours)
        )

    def decide(self, view: View) -> SetPoints | None:
        return SetPoints(batteries_kw=self._power_kw(view)) if len(view.batteries) and view.connected else None

    def _power_kw(self, view: View) -> Floats:
        batteries, balance = view.batteries, balance_kw(view)
        if not self._fixed:
            self._learn(view, balance)
        assert self._controller is not None
        usable = (batteries.energy_kwh - batteries.min_kwh) / (batteries.max_kwh - batteries.min_kwh)
        share = self._controller.power_share(balance, usable, view.price)
        return share * np.where(share > 0, batteries.max_charge_kw, batteries.max_discharge_kw)

    def _learn(self, view: View, balance: float) -> None:
        if not self._history:  # the days before the run have series but no random wind, which counts at its mean
            site, earlier = view.site, view.earlier_series
            earlier = earlier[np.isfinite(earlier).all(axis=1)]
            means_kw = [turbine.spec.process().mean_kw for turbine in site.devices.wind]
            wind_kw = (site.driven_wind_kw(earlier) + means_kw).sum(axis=1) + view.ces.default_output_kw.sum()
            balances_kw = site.total_demand_kw(earlier) - site.pv_kw(earlier).sum(axis=1) - wind_kw
            self._history.extend(zip(balances_kw.tolist(), earlier[:, PRICE].tolist(), strict=True))
        self._history.append((balance, view.price))
        if view.time_h >= self._refit_h:
            self._refit_h = view.time_h + min(24, len(self._history) * view.site.step_hours / 2)
            self._controller = FuzzyController._of(
                self._design.with_peaks(peaks_from_history(*np.array(self._history).T))
            )
