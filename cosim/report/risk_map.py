"""The feeder's map: buses by their chance of a violation, branches by their chance of an overload."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from cosim.foundation.arrays import Floats
from cosim.report import style
from cosim.report.feeder_map import MOST_LABELS, MOST_SHAPES, bus_positions, diagram_inches, layout, name_buses
from cosim.report.geography import Geography, geography
from cosim.results.places import bus_name, show_hours

_LABELLED = 3
_LONGEST_NAME = 34
_LETTER_WIDTH = 0.0098  # as a share of the map's
_LABEL_INCHES = 0.65
_SAFE = "#b4b9c1"
# Both scales start well away from white, so that the least risk stands out from none.
_BUS_COLOURS = ListedColormap(colormaps["Blues"](np.linspace(0.35, 0.9, 64)))
_BRANCH_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.35, 0.9, 64)))


@dataclass(frozen=True)
class _Drawing:
    """What all panels share."""

    names: list[str]
    position: dict[str, int]
    places: Floats
    wires: list[Floats]
    routes: dict[int, Floats]

    @property
    def weight(self) -> float:
        """Marks shrink as buses grow in number."""
        return float(np.clip(np.sqrt(MOST_LABELS / len(self.places)), 0.3, 1))

    def path(self, branch: Any) -> Floats:
        if branch.kind == "line" and branch.number in self.routes:
            return self.routes[branch.number]
        return self.places[[self.position[branch.from_bus], self.position[branch.to_bus]]]


def risk_map(
    net: Any, names: list[str], buses: pd.DataFrame, branches: pd.DataFrame | None, policies: list[str], period: str
) -> Figure:
    """`buses` and `branches` are the tables of risk with their index as columns, and the worst rows first."""
    diagram, edges = layout(net)
    located = geography(net, edges)
    drawing = _drawing(net, names, diagram, edges, located)
    large = len(diagram) > MOST_SHAPES
    inches = 8.0 if large else 4.8 if located else diagram_inches(diagram)
    figure, panels = style.panels(
        _caption(located, branches is not None, period), len(policies), columns=1, height=inches
    )
    bus_scale = _scale(buses, _BUS_COLOURS)
    branch_scale = None if branches is None else _scale(branches, _BRANCH_COLOURS)
    for axes, policy in zip(panels, policies, strict=True):
        _draw_network(axes, drawing, named=located is None)
        _draw_buses(axes, drawing, buses[(buses.policy == policy) & (buses.chance > 0)], bus_scale)
        if branches is not None and branch_scale is not None:
            _draw_branches(axes, drawing, branches[(branches.policy == policy) & (branches.chance > 0)], branch_scale)
        for collection in axes.collections:
            collection.set_rasterized(large)
        axes.margins(0.03, _LABEL_INCHES / inches)
        if located:
            axes.set_aspect(located.aspect, adjustable="datalim")
        axes.set_axis_off()
        style.label(axes, title=policy)
    for scale, name in (
        (branch_scale, "branches: chance of an overload, %"),
        (bus_scale, "buses: chance of a violation, %"),
    ):
        if scale is not None:
            shrink = 2.8 / inches / len(panels)
            style.colour_bar(figure, scale, name, ax=panels, shrink=shrink, aspect=25, fraction=0.025, pad=0.02)
    return figure


def _caption(located: Geography | None, has_branches: bool, period: str) -> str:
    caption = f"Each bus's chance of a voltage violation in {period}"
    if has_branches:
        caption += ", and each rated branch's chance of an overload"
    caption += ". Grey means that none was seen. The worst places are named, with their mean hours beyond the limit"
    if has_branches:
        caption += " and a branch's highest loading"
    if located and located.guessed:
        caption += f". Buses without usable coordinates ({located.guessed:,}) are drawn among their neighbours"
    return caption


def _drawing(net: Any, names: list[str], diagram: Floats, edges: np.ndarray, located: Geography | None) -> _Drawing:
    places = located.places if located else diagram
    routes = located.routes if located else {}
    number = {bus: position for position, bus in enumerate(net.bus.index)}
    ends = net.line.loc[list(routes)]
    routed = {
        frozenset((number[start], number[end])): routes[index]
        for index, start, end in zip(ends.index, ends.from_bus, ends.to_bus, strict=True)
    }
    wires = [routed.get(frozenset(pair), places[pair]) for pair in edges.tolist()]
    return _Drawing(names, bus_positions(names, len(places)), places, wires, routes)


def _scale(risks: pd.DataFrame, colours: ListedColormap) -> ScalarMappable:
    return ScalarMappable(Normalize(0, 100 * risks.chance.max() or 100), colours)


def _draw_network(axes: Any, drawing: _Drawing, named: bool) -> None:
    axes.add_collection(LineCollection(drawing.wires, color=_SAFE, linewidth=1.2 * drawing.weight, zorder=1))
    axes.scatter(*drawing.places.T, s=14 * drawing.weight**3, color=_SAFE, linewidths=0, zorder=1)
    if named and len(drawing.places) <= MOST_LABELS:
        name_buses(axes, drawing.names, drawing.places)


def _draw_buses(axes: Any, drawing: _Drawing, at_risk: pd.DataFrame, scale: ScalarMappable) -> None:
    at_risk = at_risk.assign(position=at_risk.bus.map(drawing.position))
    chance = at_risk.groupby("position").chance.max().sort_values()  # the worst are drawn last, so on top
    places = drawing.places[chance.index.to_numpy(int)]
    colours = scale.to_rgba(100 * chance.to_numpy())
    axes.scatter(*places.T, s=44 * drawing.weight**2, color=colours, linewidths=0, zorder=2)
    labels = [
        (drawing.places[bus.position], f"{_short(bus_name(bus.bus))}\n{show_hours(bus.violation_hours)}")
        for bus in at_risk.drop_duplicates("position").head(_LABELLED).itertuples()
    ]
    _name(axes, drawing, labels, 1.0, _BUS_COLOURS(1.0))


def _draw_branches(axes: Any, drawing: _Drawing, at_risk: pd.DataFrame, scale: ScalarMappable) -> None:
    rows = list(at_risk.rename(columns={"index": "number"}).itertuples())
    paths = [drawing.path(branch) for branch in rows]
    middles = np.array([path[(len(path) - 1) // 2 : len(path) // 2 + 1].mean(axis=0) for path in paths]).reshape(-1, 2)
    colours = scale.to_rgba(100 * at_risk.chance.to_numpy())
    width = 0.8 + 2.4 * drawing.weight
    axes.add_collection(LineCollection(paths[::-1], colors=colours[::-1], linewidth=width, capstyle="round", zorder=3))
    # Transformers and switches have no length on a map, so they get a mark.
    marked = (at_risk.kind != "line").to_numpy()
    size = 50 * drawing.weight
    axes.scatter(
        *middles[marked].T, s=size, marker="D", color=colours[marked], edgecolors="white", linewidths=0.4, zorder=4
    )
    labels = [
        (middle, f"{_short(row.branch)}\n{show_hours(row.overload_hours)}, up to {row.max_loading_percent:,.0f} %")
        for middle, row in zip(middles, rows[:_LABELLED], strict=False)
    ]
    _name(axes, drawing, labels, 0.0, _BRANCH_COLOURS(1.0))


def _short(name: str) -> str:
    """The end is kept, as numbers that tell elements apart come last."""
    return style.plain(name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}")


def _name(axes: Any, drawing: _Drawing, labels: list[tuple[Floats, str]], height: float, colour: Any) -> None:
    """In a row along the top or the bottom. The worst places are often neighbours, so labels there would overlap."""
    shown = sorted((label for label in labels if np.isfinite(label[0]).all()), key=lambda label: label[0][0])
    if not shown:
        return
    slot = _LETTER_WIDTH * (3 + max(len(line) for _, text in shown for line in text.splitlines()))
    row_width = min(slot * len(shown), 1)
    left, right = np.nanquantile(drawing.places[:, 0], [0, 1])
    middle = (np.mean([place[0] for place, _ in shown]) - left) / (right - left or 1)
    start = np.clip(middle - row_width / 2, 0, 1 - row_width)
    if drawing.weight < 1:
        spots = np.array([place for place, _ in shown])
        axes.scatter(*spots.T, s=70, facecolors="none", edgecolors="black", linewidths=0.9, zorder=5)
    leader = {
        "arrowstyle": "-",
        "color": colour,
        "linewidth": 0.5,
        "alpha": 0.6,
        "linestyle": (0, (4, 3)),
        "shrinkB": 1,
    }
    for number, (place, text) in enumerate(shown):
        axes.annotate(
            text,
            place,
            (start + row_width * (number + 0.5) / len(shown), height),
            textcoords="axes fraction",
            fontsize=8,
            color=colour,
            ha="center",
            va="top" if height else "bottom",
            arrowprops=leader,
            zorder=5,
        )
