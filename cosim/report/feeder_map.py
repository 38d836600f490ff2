"""A feeder as a diagram: its source on the left, and each lateral on a row of its own."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from pandapower.topology import create_nxgraph

from cosim.foundation.arrays import Floats
from cosim.report import style

MOST_LABELS = 140
MOST_SHAPES = 500
"""Of buses. More are drawn as pixels, which keeps the page small."""
_LONGEST_NAME = 8
_LETTERS_ACROSS = 104
_CLEARING = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0}
"""Behind a name, so that no wire strikes it through."""
_ROW_INCHES = 0.2
_MARGIN_INCHES = 1.4
_LINE_INCHES = 0.13


def layout(net: Any) -> tuple[Floats, np.ndarray]:
    """Each bus's branches from the source and its row, and the pairs of buses that are joined. All by position."""
    graph = nx.relabel_nodes(
        create_nxgraph(net, multi=False), dict(zip(net.bus.index, range(len(net.bus)), strict=True))
    )
    sources = net.bus.index.get_indexer([*net.ext_grid.bus, *net.gen.bus[net.gen.slack]]).tolist()
    places = np.full((len(net.bus), 2), np.nan)
    used_to = list[float]()
    for root in [*sources, *graph]:
        if root not in graph or not np.isnan(places[root, 0]):
            continue
        tree = nx.bfs_tree(graph, root)
        reach = dict[int, int]()
        for bus in reversed(list(tree)):
            reach[bus] = 1 + max((reach[child] for child in tree[bus]), default=0)
        waiting = [(root, 0, len(used_to))]
        while waiting:
            bus, depth, row = waiting.pop()
            # A lateral takes the first row from which everything below is free as far as it reaches.
            end = depth + reach[bus]
            row = max([row, *(r + 1 for r in range(row, len(used_to)) if used_to[r] <= end)])
            used_to += [np.inf] * (row + 1 - len(used_to))
            used_to[row] = depth
            while True:
                places[bus] = depth, -row
                children = sorted(tree[bus], key=reach.__getitem__)
                if not children:
                    break
                bus = children[-1]
                depth = depth + 1
                waiting += [(child, depth, row + 1) for child in children[:-1]]
    return places, np.array(graph.edges, dtype=int).reshape(-1, 2)


def bus_positions(names: Sequence[str], buses: int) -> dict[str, int]:
    """Where each name is in `net.bus`. A three-phase feeder lists phases, such as `65.a`, after its buses."""
    position = {name: number for number, name in enumerate(names[:buses])}
    return position | {name: position[name.rpartition(".")[0]] for name in names[buses:]}


def diagram_inches(places: Floats) -> float:
    """The height that leaves room for a name on each row, as far as a page allows."""
    rows = np.nanmax(np.abs(places[:, 1])) + 1
    return float(np.clip(_MARGIN_INCHES + _ROW_INCHES * rows, 3.4, 5.4))


def name_buses(axes: Any, names: Sequence[str], places: Floats, order: Sequence[int] | None = None) -> None:
    """A name that would run into another is left out. `order` picks the buses, the most wanted first."""
    columns, rows = np.nanmax(np.abs(places), axis=0) + 1
    panel_inches = axes.figure.get_figheight() / axes.get_gridspec().nrows
    line_height = rows * _LINE_INCHES / (panel_inches - _MARGIN_INCHES)
    written: list[tuple[float, float, float]] = []
    for number in range(len(places)) if order is None else order:
        x, y = places[number]
        name = names[number]
        short = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
        half_width = (len(short) + 0.5) / 2 * columns / _LETTERS_ACROSS
        is_free = all(
            abs(x - other_x) >= half_width + other_half or abs(y - other_y) >= line_height
            for other_x, other_y, other_half in written
        )
        if np.isfinite(x) and is_free:
            written.append((x, y, half_width))
            axes.annotate(
                style.plain(short), (x, y), (0, 5), textcoords="offset points", fontsize=7, ha="center", bbox=_CLEARING
            )


def draw_feeder(axes: Any, net: Any, names: Sequence[str], marked: Sequence[str], meaning: str) -> None:
    """The diagram, with a square on each marked bus. `meaning` is what the legend calls those."""
    places, edges = layout(net)
    axes.add_collection(LineCollection(places[edges], color=style.GREY, linewidth=1, zorder=1))
    small = len(places) <= MOST_LABELS
    size = 30 if small else 9
    axes.scatter(*places.T, s=size, color="white", edgecolors=style.GREY, linewidths=0.6, zorder=2, label="bus")
    axes.scatter(*places[places[:, 0] == 0].T, s=60, marker=">", color="black", zorder=3, label="source")
    chosen = np.isin(names[: len(places)], marked)
    axes.scatter(*places[chosen].T, s=46, marker="s", color=style.colour(1), zorder=3, label=style.plain(meaning))
    name_buses(axes, names, places, [*np.flatnonzero(chosen), *np.flatnonzero(~chosen & small)])
    axes.margins(0.03, 0.08)
    axes.set_axis_off()
