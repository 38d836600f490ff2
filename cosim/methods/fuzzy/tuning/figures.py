"""The terms, the control surface, convergence and the front."""

import numpy as np
from matplotlib.figure import Figure

from cosim.foundation.arrays import Floats
from cosim.methods.fuzzy.controller import FuzzyController
from cosim.optimisation.evolution import Lineage
from cosim.optimisation.pareto import non_dominated
from cosim.report import style

_INPUTS = ("balance, kW", "usable state of charge", "price per kWh")


def terms(peaks: dict[str, Floats]) -> Figure:
    """The membership functions of each input."""
    figure, panels = style.panels("The terms of each input", 6, columns=3, height=1.9, sharey=True, sharex="col")
    spans = np.array([np.min(list(peaks.values()), axis=(0, 2)), np.max(list(peaks.values()), axis=(0, 2))]).T
    for number, axes in enumerate(panels):
        (name, table) = list(peaks.items())[number // 3]
        column = number % 3
        low, high = spans[column] + 0.1 * np.ptp(spans[column]) * np.array([-1, 1])
        for degrees in np.eye(5):
            axes.plot([low, *table[column], high], [degrees[0], *degrees, degrees[-1]])
        style.label(axes, _INPUTS[column] * (number > 2), name * (column == 0))
    return figure


def surfaces(controllers: dict[str, FuzzyController], steps: Floats) -> Figure:
    """Each controller's output over its inputs."""
    figure, panels = style.panels("The control surface at half charge", 2, sharey=True)
    balance_kw, price = np.linspace(np.quantile(steps, 0.001, axis=0), np.quantile(steps, 0.999, axis=0), 80).T[[0, 2]]
    for axes, (name, controller) in zip(panels, controllers.items(), strict=True):
        share = controller.power_share(balance_kw, 0.5, price[:, None])
        shading = axes.pcolormesh(balance_kw, price, share, cmap="RdBu", vmin=-0.7, vmax=0.7, rasterized=True)
        style.label(axes, _INPUTS[0], _INPUTS[2], name)
    figure.colorbar(shading, label="charging, share of rating")
    return figure


def convergence(lineages: dict[str, Lineage], labels: tuple[str, str]) -> Figure:
    """The progress of each search, by generation."""
    figure, panels = style.panels("The best value so far, on the tuning period", 2)
    for column, axes in enumerate(panels):
        for name, lineage in lineages.items():
            axes.plot(
                lineage.generation, np.minimum.accumulate(lineage.objectives[:, column]), label=name, linewidth=1.1
            )
        style.label(axes, "generation", labels[column])
    style.legend(figure)
    return figure


def front(lineages: dict[str, Lineage], chosen: dict[str, Floats], labels: tuple[str, str]) -> Figure:
    """The trade-off that each search found, with the chosen controllers."""
    figure, (axes,) = style.panels("The fronts of NSGA-II and each search's choice, on the tuning period", height=3.8)
    for number, (name, point) in enumerate(chosen.items()):
        if name.startswith("nsga2"):
            points = lineages[name].objectives
            axes.plot(*points[non_dominated(points)].T, ".", color=style.colour(number), markersize=4)
        axes.plot(*point, "D", color=style.colour(number), markeredgecolor="white", markersize=8, label=name)
    style.label(axes, *labels)
    style.legend(figure)
    return figure
