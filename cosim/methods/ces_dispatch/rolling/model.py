"""The linear program of the rolling plan. Slots are hours, so a kW in one is a kWh."""

from functools import lru_cache

import numpy as np
import pyomo.core as pyo

from cosim.agents.community import CommunityStorageSpec
from cosim.agents.storage import half_cycle_cost
from cosim.foundation.arrays import Floats
from cosim.optimisation.linear_form import LinearForm

PIECES = 3
"""Equal parts of a converter's range. Each saves less of the feeder's losses than the one before."""
DEPTHS = np.linspace(0, 1, 9) ** 2
"""The edges of a store's layers, from full to empty. They are thin at the top, where wear changes fastest."""


def wear_per_kwh(spec: CommunityStorageSpec) -> Floats:
    """Of moving the level through each layer, one way."""
    exponent = max(spec.wear.exponent, 1)  # a program would take cheaper deep layers first, so those get the mean
    return half_cycle_cost(1, spec.wear) * np.diff(DEPTHS**exponent) / np.diff(DEPTHS)


def layers_kwh(capacity_kwh: Floats, energy_kwh: Floats) -> Floats:
    """[stores, layers]: what each layer holds."""
    return np.clip(
        energy_kwh[:, None] - np.outer(capacity_kwh, 1 - DEPTHS[1:]), 0, np.outer(capacity_kwh, np.diff(DEPTHS))
    )


@lru_cache(maxsize=8)
def plan_form(efficiencies: tuple[float, ...], horizon_hours: int) -> LinearForm:
    """Reliability and the feeder's limits are not in it. They are added as cuts when a plan breaks them."""
    stores = range(len(efficiencies))
    hours = range(horizon_hours)
    layers = range(len(DEPTHS) - 1)
    model = pyo.ConcreteModel()

    def variable(*axes: range) -> pyo.Var:
        return pyo.Var(*axes, bounds=(0, None))

    def parameter(*axes: range) -> pyo.Param:
        return pyo.Param(*axes, initialize=0.0, mutable=True)

    model.piece_kw = variable(stores, hours, range(PIECES))
    model.output_kw = variable(stores, hours)
    model.pieces = pyo.Constraint(stores, hours, rule=lambda m, s, t: m.output_kw[s, t] == sum(m.piece_kw[s, t, :]))

    # Wind that passes straight through leaves the level where it is, and so wears nothing.
    model.energy_kwh = variable(stores, hours)
    model.spilled_kw = variable(stores, hours)
    model.brought_kwh = parameter(stores, hours)

    def balance(m: pyo.ConcreteModel, s: int, t: int) -> object:
        before = m.energy_kwh[s, t - 1] if t else 0
        leaving = m.output_kw[s, t] / efficiencies[s] + m.spilled_kw[s, t]
        return m.energy_kwh[s, t] - before + leaving == m.brought_kwh[s, t]

    model.balance = pyo.Constraint(stores, hours, rule=balance)

    model.layer_kwh = variable(stores, hours, layers)
    model.drawn_kwh = variable(stores, hours, layers)
    model.first_layer_kwh = parameter(stores, hours, layers)
    model.layers = pyo.Constraint(stores, hours, rule=lambda m, s, t: m.energy_kwh[s, t] == sum(m.layer_kwh[s, t, :]))

    def drawing(m: pyo.ConcreteModel, s: int, t: int, k: int) -> object:
        before = m.layer_kwh[s, t - 1, k] if t else 0
        return m.drawn_kwh[s, t, k] + m.layer_kwh[s, t, k] - before >= m.first_layer_kwh[s, t, k]

    model.drawing = pyo.Constraint(stores, hours, layers, rule=drawing)

    model.crowding_kwh = variable(stores, hours)
    model.highest_kwh = parameter(stores, hours)
    model.room = pyo.Constraint(
        stores, hours, rule=lambda m, s, t: m.energy_kwh[s, t] - m.crowding_kwh[s, t] <= m.highest_kwh[s, t]
    )
    model.overspill_kwh = variable(stores)
    model.spill_left_kwh = parameter(stores)
    model.spill = pyo.Constraint(
        stores, rule=lambda m, s: sum(m.spilled_kw[s, :]) - m.overspill_kwh[s] <= m.spill_left_kwh[s]
    )

    model.bought_kw = variable(hours)
    model.sold_kw = variable(hours)
    model.demand_kw = parameter(hours)
    model.supply = pyo.Constraint(
        hours, rule=lambda m, t: m.bought_kw[t] - m.sold_kw[t] + sum(m.output_kw[:, t]) == m.demand_kw[t]
    )
    model.peak_kw = variable()
    model.peak = pyo.Constraint(hours, rule=lambda m, t: m.bought_kw[t] <= m.peak_kw)
    return LinearForm(model)
