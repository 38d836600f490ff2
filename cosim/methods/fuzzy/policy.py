"""Teo's fuzzy energy management."""

from pathlib import Path
from typing import Any

import numpy as np

from cosim import plugins
from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats, Records
from cosim.foundation.compiling import of_fixed_types
from cosim.foundation.spec import Spec
from cosim.methods.fuzzy.controller import FuzzyController
from cosim.methods.fuzzy.design import expert_design, read_design
from cosim.methods.fuzzy.fitting import FittedControllers
from cosim.optimisation.site import Site
from cosim.policies.base import Policy
from cosim.policies.sharing import balance_kw


class FuzzyOptions(Spec):
    file: Path | None = None
    """A [controller file](fuzzy-control.md#controller-files). If omitted, the expert rules."""
    system: str | None = None
    """In its place, your own scikit-fuzzy `ControlSystem`, as `file.py:name`."""


class Fuzzy(Policy):
    """Runs every battery by a [Mamdani controller](fuzzy.md) of the balance, its own state of charge and the price.

    Terms that the controller leaves open are fitted each day to the last `forecast.history_days`.
    """

    options_type = FuzzyOptions
    batched = True

    def __init__(self, **options: Any) -> None:
        self._options = self.options_type(**options)
        self._design = read_design(self._options.file) if self._options.file else expert_design()
        self._fixed: FuzzyController | None = None
        if self._options.system:
            self._fixed = FuzzyController.from_skfuzzy(plugins.load(self._options.system, "cosim.controllers"))
        elif self._design.is_whole:
            self._fixed = FuzzyController(self._design.system(), self._design)

    @classmethod
    def running(cls, controller: FuzzyController) -> Fuzzy:
        policy = cls()
        policy._fixed = controller
        return policy

    def before_run(self, site: Site) -> None:
        if self._fixed is None:
            self._fitted = FittedControllers(self._design, site)

    def decide(self, view: View) -> SetPoints | None:
        view = view.as_batch()
        if not len(view.batteries):
            return None
        return SetPoints(batteries_kw=self._power_kw(view, balance_kw(view)), where=view.connected)

    def _power_kw(self, view: View, balance: Floats) -> Floats:
        batteries = view.batteries.records
        usable = np.empty(batteries.shape)
        _find_usable_soc(batteries, usable)
        power_kw = np.empty(batteries.shape)
        if self._fixed is not None:
            power_kw[:] = self._fixed.power_share(balance, usable, view.price)
        else:
            self._fitted.learn(view, balance)
            power_kw[:] = self._fitted.power_share(view.worlds, balance, usable, view.price)
        _scale_shares(batteries, power_kw)
        return power_kw


@of_fixed_types
def _find_usable_soc(batteries: Records, usable: Floats) -> None:
    """From 0 at a battery's least energy to 1 at its most."""
    for world in range(len(usable)):
        for index in range(usable.shape[1]):
            battery = batteries[world, index]
            usable[world, index] = (battery.energy_kwh - battery.min_kwh) / (battery.max_kwh - battery.min_kwh)


@of_fixed_types
def _scale_shares(batteries: Records, shares: Floats) -> None:
    """Turn shares of the batteries' limits into kW, in place."""
    for world in range(len(shares)):
        for index in range(shares.shape[1]):
            battery = batteries[world, index]
            shares[world, index] *= battery.max_charge_kw if shares[world, index] > 0 else battery.max_discharge_kw
