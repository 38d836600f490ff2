"""The one look of every figure. It uses no global state of matplotlib's."""

import io
from typing import Any

from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31", "#444444")
"""The first six are Okabe and Ito's, which colour-blind readers can tell apart."""
GREY = "#8a8f98"


class _ShownFigure(Figure):
    """A notebook draws a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def colour(number: int) -> str:
    """The colours repeat after the last."""
    return COLOURS[number % len(COLOURS)]


def plain(text: object) -> str:
    """Users' text, safe from matplotlib's mathematics and from its rule that hides labels with an underscore."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(caption: str, count: int = 1, columns: int = 2, height: float = 2.9, **shared: Any) -> tuple[Figure, list]:
    """A figure and its axes, row by row. The caption is kept as the figure's label."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = _ShownFigure(figsize=(8.4, height * rows + 0.4), layout="constrained", dpi=130)
    figure.set_label(caption)
    grid = figure.subplots(rows, columns, squeeze=False, **shared).ravel().tolist()
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="#e4e6ea", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=8.5, color=GREY)
        for side, spine in axes.spines.items():
            spine.set(visible=side in ("left", "bottom", "polar"), color=GREY)
    return figure, grid[:count]


def label(axes: Any, x: str = "", y: str = "", title: str = "") -> None:
    """Name a panel and its axes. Users' text is never read as mathematics."""
    axes.set_xlabel(plain(x), fontsize=9.5)
    axes.set_ylabel(plain(y), fontsize=9.5)
    axes.set_title(plain(title), fontsize=10, loc="left")


def legend(figure: Figure) -> None:
    """One legend for all panels, below them."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries = entries | {name: h for name, h in zip(names, handles, strict=True) if name not in entries}
    longest = max(map(len, entries), default=1)
    columns = max(min(len(entries), 100 // (longest + 8)), 1)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
