"""The typical days, the fronts and the chosen sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.methods.siting.typical_days import TypicalDays
from cosim.methods.siting.year import Schedule
from cosim.report import style
from cosim.report.feeder_map import draw_feeder


def typical_days(typical: dict[str, TypicalDays], currency: str) -> Figure:
    """The typical days of each series."""
    caption = "The typical days of each series, numbered from the most common. A thicker line stands for more days"
    figure, panels = style.panels(caption, len(typical), columns=3, height=2.7)
    for axes, (name, days) in zip(panels, typical.items(), strict=True):
        for number, (shape, weight) in enumerate(zip(days.shapes, days.weights, strict=True)):
            middles_h = (np.arange(len(shape)) + 0.5) * 24 / len(shape)
            axes.plot(middles_h, shape, linewidth=0.7 + 3 * weight, label=f"day {number + 1}", **style.line(number))
        style.hours_along(axes)
        axes.set_xticks(range(0, 25, 6))
        style.label(axes, "hour of the day", f"price, {currency}/kWh" if name == "price" else f"{name}, p.u.")
    style.legend(figure)
    return figure


def fronts(by_schedule: dict[Schedule, pd.DataFrame], picks: dict[Schedule, pd.Series], currency: str) -> Figure:
    """Each objective against the annual cost. The fronts lie close, so each schedule has a column of its own."""
    caption = (
        "The front of each schedule: what its plans change against no storage, and what their units cost. "
        "Lower losses and deviation are better"
    )
    labels = {
        "losses_kwh": "change in losses,\nkWh a day",
        "voltage_deviation_pu": "change in voltage\ndeviation, p.u.",
        "benefit": f"benefit,\n{currency} a day",
    }
    count = len(labels) * len(by_schedule)
    figure, panels = style.panels(caption, count, len(by_schedule), height=2.0, sharex=True, sharey="row")
    grid = np.reshape(np.array(panels, dtype=object), (len(labels), -1))
    for number, (schedule, front) in enumerate(by_schedule.items()):
        for row, (column, label) in enumerate(labels.items()):
            axes = grid[row, number]
            without = front[column].iloc[0]
            axes.plot(front.annual_cost, front[column] - without, ".", markersize=3.5, label="a plan on the front")
            if schedule in picks:
                best = picks[schedule]
                axes.plot(best.annual_cost, best[column] - without, "kD", fillstyle="none", label="best compromise")
            x_label = f"cost, {currency} a year" if row == len(labels) - 1 else ""
            style.label(axes, x_label, "" if number else label, "" if row else f"{schedule} schedule")
    figure.align_ylabels()
    style.legend(figure)
    return figure


def sites(net: Any, names: Sequence[str], chosen: Sequence[str], schedule: Schedule) -> Figure:
    """The feeder, with the buses that get a unit."""
    figure, (axes,) = style.panels(f"The sites of the best compromise under the {schedule} schedule", height=4)
    draw_feeder(axes, net, names, chosen, "bus with a storage unit")
    style.legend(figure)
    return figure
