"""Views of a front with many criteria."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.stats import rankdata

from cosim.foundation.arrays import Floats
from cosim.optimisation.pareto import scaled
from cosim.report import style

LABELS = ("cost", "battery use", "peak", "extreme gap", "Sharpe, cost", "Sharpe, peak")
_MOST_LINES = 500


@dataclass(frozen=True)
class Merge:
    """Two groups of criteria that the tree joins, and how far they conflict."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    conflict_percent: float


def aggregation_tree(points: Floats) -> list[Merge]:
    """De Freitas, Fleming and Guimarães (2015): merge the two criteria whose ranks agree best, and repeat."""
    ranks: dict[tuple[int, ...], Floats] = {(number,): rankdata(column) for number, column in enumerate(points.T)}
    opposed = max(len(points) ** 2 // 2, 1)
    merges = []
    while len(ranks) > 1:
        distance, first, second = min((np.abs(ranks[a] - ranks[b]).sum(), a, b) for a, b in combinations(ranks, 2))
        ranks[first + second] = rankdata(ranks.pop(first) + ranks.pop(second))
        merges.append(Merge(first, second, 100 * float(distance) / opposed))
    return merges


def tree_figure(merges: list[Merge]) -> Figure:
    """Which criteria go together."""
    caption = (
        "The aggregation tree: criteria that rank the schedules alike are joined first. "
        "A conflict of 0 % is the same ranking, and 100 % its reverse"
    )
    figure, (axes,) = style.panels(caption, height=3.2)
    order = merges[-1].first + merges[-1].second
    places: dict[tuple[int, ...], tuple[float, float]] = {(leaf,): (x, 0) for x, leaf in enumerate(order)}
    for level, merge in enumerate(merges, start=1):
        (left, left_y) = places[merge.first]
        (right, right_y) = places[merge.second]
        axes.plot([left, left, right, right], [left_y, level, level, right_y], color=style.colour(0))
        axes.text((left + right) / 2 + 0.04, level + 0.08, f"{merge.conflict_percent:.0f} % conflict", fontsize=9)
        places[merge.first + merge.second] = (left + right) / 2, level
    axes.set(
        xticks=range(len(order)),
        xticklabels=[LABELS[leaf] for leaf in order],
        yticks=range(1, len(order)),
        ylim=(0, len(order) - 0.4),
    )
    axes.grid(False)
    style.label(axes, "criterion", "order of joining")
    return figure


def front_figure(points: Floats, marked: dict[str, int], shown: np.ndarray, currency: str) -> Figure:
    """The front on some of its criteria."""
    figure, (left, right) = style.panels(
        "The schedules that no other beats on cost, battery use and peak. Shading gives the third of these",
        2,
        height=3.9,
        sharey=True,
    )
    names = {1: "battery use, %", 2: "peak, kW"}
    for axes, x, shade in ((left, 1, 2), (right, 2, 1)):
        dots = axes.scatter(points[shown, x], points[shown, 0], c=points[shown, shade], s=9, cmap="cividis")
        style.colour_bar(figure, dots, names[shade], ax=axes, location="top")
        for number, (name, row) in enumerate(marked.items()):
            look = style.mark(number) | {"linestyle": "", "fillstyle": "none", "markersize": 9, "markeredgewidth": 1.5}
            axes.plot(*points[row, [x, 0]], label=name, **look)
        style.label(axes, names[x], f"cost, {currency}" if axes is left else "")
    style.legend(figure)
    return figure


def grid_figure(grid_kw: dict[str, Floats], net_kw: Floats) -> Figure:
    """The exchange with the grid under the schedules."""
    figure, panels = style.panels(
        "The import from the grid under the best compromise, and under the best schedule for each criterion",
        len(grid_kw),
        height=1.7,
        sharex=True,
        sharey=True,
    )
    for number, (axes, (name, values)) in enumerate(zip(panels, grid_kw.items(), strict=True)):
        axes.stairs(net_kw, fill=True, color="#d5d8de", label="without vehicles")
        axes.stairs(values, baseline=None, color=style.colour(0), linewidth=1.5, label="with the schedule")
        style.hours_along(axes, len(values))
        style.label(
            axes, "hour of the plan" if number >= len(panels) - 2 else "", "" if number % 2 else "import, kW", name
        )
    style.legend(figure)
    return figure


def parallel_figure(points: Floats, marked: dict[str, int]) -> Figure:
    """The front in parallel coordinates."""
    figure, (axes,) = style.panels(
        "The front in parallel coordinates. Each line is a schedule, and lower is better", height=3.6
    )
    _draw_lines(axes, np.arange(6.0), scaled(points), marked)
    axes.set(xticks=range(6), xticklabels=LABELS, yticks=[0, 1], yticklabels=["best", "worst"])
    style.label(axes, "criterion", "value, within the front's range")
    style.legend(figure)
    return figure


def polar_figure(points: Floats, marked: dict[str, int]) -> Figure:
    """The front in polar coordinates."""
    caption = (
        "The front in polar coordinates. Each line is a schedule. "
        "The outer ring is a criterion's best value, and the inner ring its worst"
    )
    figure, (axes,) = style.panels(caption, height=4.6, subplot_kw={"polar": True})
    angles = np.linspace(0, 2 * np.pi, 7)
    _draw_lines(axes, angles, 1 - scaled(points)[:, [*range(6), 0]], marked)
    axes.set(xticks=angles[:6], xticklabels=LABELS, yticks=[0, 1], yticklabels=[], ylim=(-0.15, 1.05))
    axes.tick_params(pad=24)
    axes.spines["polar"].set_visible(False)
    axes.yaxis.grid(color=style.GREY)
    style.legend(figure)
    return figure


def _draw_lines(axes: Any, x: Floats, values: Floats, marked: dict[str, int]) -> None:
    sample = values[:: max(len(values) // _MOST_LINES, 1)]
    lines = [np.column_stack([x, row]) for row in sample]
    axes.add_collection(LineCollection(lines, color=style.GREY, alpha=0.12, linewidth=0.6))
    for number, (name, row) in enumerate(marked.items()):
        axes.plot(x, values[row], linewidth=1.4 if number else 2.8, label=name, **style.line(number))
    style.key(axes, "other schedules", color=style.GREY, linewidth=0.6)
