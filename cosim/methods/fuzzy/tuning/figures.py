"""The terms, the control surface, convergence and the front."""

import numpy as np
from matplotlib.figure import Figure

from cosim.foundation.arrays import Floats
from cosim.methods.fuzzy.controller import FuzzyController
from cosim.methods.fuzzy.design import PRICES, SIZES
from cosim.optimisation.evolution import Lineage
from cosim.optimisation.pareto import non_dominated
from cosim.report import style


def _inputs(currency: str) -> tuple[str, str, str]:
    return "power balance, kW", "usable state of charge", f"price, {currency}/kWh"


def terms(peaks: dict[str, Floats], currency: str) -> Figure:
    """The membership functions of each input."""
    caption = (
        "The five terms of each input, before and after tuning. In their names N is negative, ZE zero, P positive, "
        "S small, B big and BB very big"
    )
    figure, panels = style.panels(caption, 6, columns=3, height=2.1, sharey=True, sharex="col")
    spans = np.array([np.min(list(peaks.values()), axis=(0, 2)), np.max(list(peaks.values()), axis=(0, 2))]).T
    for number, axes in enumerate(panels):
        row, column = divmod(number, 3)
        name, table = list(peaks.items())[row]
        low, high = spans[column] + 0.1 * np.ptp(spans[column]) * np.array([-1, 1])
        for place, degrees in enumerate(np.eye(5)):
            label = f"{SIZES[place]} (price: {PRICES[place]})"
            axes.plot(
                [low, *table[column], high], [degrees[0], *degrees, degrees[-1]], label=label, **style.line(place)
            )
        x_label = _inputs(currency)[column] if row else ""
        style.label(axes, x_label, "" if column else "membership", "" if column else f"{name} controller")
    style.legend(figure)
    return figure


def surfaces(controllers: dict[str, FuzzyController], steps: Floats, currency: str) -> Figure:
    """Each controller's output over its inputs."""
    caption = "What each controller asks of a half-full battery. Below zero it discharges, and the black line is zero"
    figure, panels = style.panels(caption, 2, height=3.2, sharey=True)
    balance_kw, price = np.linspace(np.quantile(steps, 0.001, axis=0), np.quantile(steps, 0.999, axis=0), 80).T[[0, 2]]
    shares = {name: one.power_share(balance_kw, 0.5, price[:, None]) for name, one in controllers.items()}
    most = max(float(np.abs(list(shares.values())).max()), 0.1)
    x_label, _, y_label = _inputs(currency)
    for axes, (name, share) in zip(panels, shares.items(), strict=True):
        shading = axes.pcolormesh(balance_kw, price, share, cmap="cividis", vmin=-most, vmax=most, rasterized=True)
        if share.min() < 0 < share.max():
            axes.contour(balance_kw, price, share, [0], colors="black", linewidths=0.9)
        style.label(axes, x_label, y_label if axes is panels[0] else "", f"{name} controller")
    style.colour_bar(figure, shading, "charging, share of the rating", ax=panels[-1])
    return figure


def convergence(lineages: dict[str, Lineage], labels: tuple[str, str]) -> Figure:
    """The progress of each search, by generation."""
    figure, panels = style.panels(
        "The best value that each search has found so far, on the tuning period", 2, height=3.4
    )
    for column, axes in enumerate(panels):
        for number, (name, lineage) in enumerate(lineages.items()):
            best = np.minimum.accumulate(lineage.objectives[:, column])
            ends = np.flatnonzero(np.diff(lineage.generation, append=np.inf))
            axes.plot(lineage.generation[ends], best[ends], label=name, linewidth=1.3, **style.line(number + 1))
        style.count_along(axes)
        style.label(axes, "generation", labels[column])
    style.legend(figure)
    return figure


def front(lineages: dict[str, Lineage], chosen: dict[str, Floats], labels: tuple[str, str]) -> Figure:
    """The trade-off that each search found, with the chosen controllers. The untuned one comes first in `chosen`."""
    caption = (
        "Each search's choice on the tuning period, as a large mark. Small marks are the fronts of NSGA-II. "
        "Lower left is better"
    )
    figure, (axes,) = style.panels(caption, height=3.8)
    for number, (name, point) in enumerate(chosen.items()):
        look = style.mark(number) | {"linestyle": ""}
        if name.startswith("nsga2"):
            points = lineages[name].objectives
            axes.plot(*points[non_dominated(points)].T, markersize=3, **look)
        axes.plot(*point, markeredgecolor="white", markersize=9, label=name, **look)
    style.label(axes, *labels)
    style.legend(figure)
    return figure
