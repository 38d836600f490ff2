"""Figures of the day's dispatch, and of its AC replay."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.foundation.arrays import Floats
from cosim.methods.commitment.day import Day
from cosim.methods.commitment.dispatch import Dispatch
from cosim.report import style


def stores(caption: str, day: Day, names: np.ndarray, cases: dict[str, Floats], currency: str) -> Figure:
    """The charging of each store against the tariff."""
    figure, panels = style.panels(f"{caption}: charging against the tariff", len(cases), sharey=True)
    for axes, (title, power_kw) in zip(panels, cases.items(), strict=True):
        tops = np.zeros((2, power_kw.shape[1]))
        for name, kw in zip(names, power_kw, strict=True):
            axes.bar(np.arange(len(kw)) + 0.5, kw, bottom=np.where(kw > 0, *tops), label=style.plain(name))
            tops += np.maximum(kw, 0), np.minimum(kw, 0)
        style.label(axes, "hour", "charging, kW", title)
        tariff = axes.twinx()
        tariff.stairs(
            day.buy, baseline=None, color="black", linestyle="--", label=style.plain(f"tariff, {currency}/kWh")
        )
        tariff.tick_params(labelsize=8.5)
    style.legend(figure)
    return figure


def thermal(day: Day, scenarios: dict[str, Dispatch]) -> Figure:
    """The output of the thermal units in each scenario."""
    figure, (axes,) = style.panels("The thermal units' output in each scenario")
    axes.stairs(day.demand_kw.sum(axis=0), fill=True, color="#e4e6ea", label="demand")
    for number, (name, dispatch) in enumerate(scenarios.items()):
        axes.stairs(
            dispatch.thermal_kw.sum(axis=0), baseline=None, color=style.colour(number), linewidth=1.6, label=name
        )
    style.label(axes, "hour", "kW")
    style.legend(figure)
    return figure


def sweep(table: pd.DataFrame, currency: str) -> Figure:
    """Profits against the initial state of charge."""
    figure, panels = style.panels("Profits against the storage's initial state of charge", 2)
    for axes, column, title in zip(
        panels, ("system_profit", "owners_profit"), ("the system", "the owners"), strict=True
    ):
        axes.plot(table.initial_soc, table[column], "o-", label="the weighted sum")
        style.label(axes, "initial state of charge", currency, title)
    panels[1].plot(table.initial_soc, table.owners_best, "s--", markersize=4, label="the owners' best")
    style.legend(figure)
    return figure


def replay(table: pd.DataFrame) -> Figure:
    """What the AC power flow makes of the schedule."""
    figure, (loading, voltage) = style.panels("What the DC model hides", 2)
    for model in ("dc", "ac"):
        loading.plot(table[f"{model}_loading_percent"], label=model.upper())
    loading.axhline(100, color=style.GREY, linestyle="--")
    style.label(loading, "hour", "highest loading, %")
    voltage.fill_between(table.index, table.v_min_pu, table.v_max_pu, color=style.colour(1), alpha=0.4, linewidth=0)
    style.label(voltage, "hour", "range of voltages, p.u.")
    style.legend(figure)
    return figure
