"""Figures of the day's dispatch, and of its AC replay."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.foundation.arrays import Floats
from cosim.methods.commitment.day import Day
from cosim.methods.commitment.dispatch import Dispatch
from cosim.report import style

_HOUR = "hour of the day"


def stores(caption: str, day: Day, names: np.ndarray, cases: dict[str, Floats], currency: str) -> Figure:
    """The charging of each store, above the tariff."""
    figure, panels = style.panels(
        f"{caption}, above the tariff. Bars below zero are discharging",
        2 * len(cases),
        columns=len(cases),
        height=1.9,
        height_ratios=[2.4, 1],
        sharex=True,
        sharey="row",
    )
    unit, unit_kw = style.power_unit(max(np.abs(power_kw).sum(axis=0).max() for power_kw in cases.values()))
    for axes, tariff, (title, power_kw) in zip(panels, panels[len(cases) :], cases.items(), strict=False):
        middles_h = np.arange(power_kw.shape[1]) + 0.5
        tops = np.zeros((2, len(middles_h)))
        for number, (name, power) in enumerate(zip(names, power_kw / unit_kw, strict=True)):
            axes.bar(
                middles_h, power, bottom=np.where(power > 0, *tops), label=style.wrapped(name), **style.fill(number)
            )
            tops += np.maximum(power, 0), np.minimum(power, 0)
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.use_sticky_edges = False
        tariff.stairs(day.buy, baseline=None, color="black")
        style.hours_along(tariff, len(middles_h))
        is_first = axes is panels[0]
        style.label(axes, y=f"charging, {unit}" if is_first else "", title=title)
        style.label(tariff, _HOUR, f"tariff,\n{currency}/kWh" if is_first else "")
    figure.align_ylabels()
    style.legend(figure)
    return figure


def thermal(day: Day, scenarios: dict[str, Dispatch]) -> Figure:
    """The output of the thermal units in each scenario."""
    figure, (axes,) = style.panels("The thermal units' total output in each scenario, against the demand")
    demand_kw = day.demand_kw.sum(axis=0)
    unit, unit_kw = style.power_unit(demand_kw.max())
    axes.stairs(demand_kw / unit_kw, fill=True, color="#e4e6ea", label="demand")
    for number, (name, dispatch) in enumerate(scenarios.items()):
        output = dispatch.thermal_kw.sum(axis=0) / unit_kw
        axes.stairs(output, baseline=None, linewidth=1.6, label=name, **style.line(number))
    style.hours_along(axes, len(demand_kw))
    style.label(axes, _HOUR, f"power, {unit}")
    style.legend(figure)
    return figure


def sweep(table: pd.DataFrame, currency: str) -> Figure:
    """Profits against the initial state of charge."""
    figure, (system, owners) = style.panels("The day's profits against the storage's initial state of charge", 2)
    for axes, column, title in ((system, "system_profit", "the system"), (owners, "owners_profit", "the owners")):
        axes.plot(table.initial_soc, table[column], "o-", label="maximising the weighted sum")
        style.label(axes, "initial state of charge", f"profit, {currency}", title)
    owners.plot(table.initial_soc, table.owners_best, "s--", markersize=4, label="maximising the owners' profit")
    style.legend(figure)
    return figure


def replay(table: pd.DataFrame, band_pu: tuple[float, float]) -> Figure:
    """What the AC power flow makes of the schedule."""
    caption = "The schedule in an AC power flow, which shows the loading and the voltages that its DC model hides"
    figure, (loading, voltage) = style.panels(caption, 2)
    for number, (model, name) in enumerate((("ac", "AC power flow"), ("dc", "DC model"))):
        loading.stairs(
            table[f"{model}_loading_percent"], baseline=None, linewidth=1.5, label=name, **style.line(number)
        )
    for extreme in (table.v_min_pu, table.v_max_pu):
        voltage.stairs(extreme, baseline=None, linewidth=1.5, **style.line(0))
    for axes, limit in ((loading, 100), (voltage, band_pu[0]), (voltage, band_pu[1])):
        axes.axhline(limit, label="limit", **style.LIMIT)
        style.hours_along(axes, len(table))
    style.label(loading, _HOUR, "loading, %", "the most loaded branch")
    style.label(voltage, _HOUR, "voltage, p.u.", "the highest and the lowest bus")
    style.legend(figure)
    return figure
