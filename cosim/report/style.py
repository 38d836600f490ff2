"""The one look of every figure. It uses no global state of matplotlib's."""

import re
import textwrap
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from cosim.report.pictures import picture

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31", "#444444")
"""The first six are Okabe and Ito's, which colour-blind readers can tell apart."""
GREY = "#8a8f98"
LIMIT: dict[str, Any] = {"color": "#555a62", "linestyle": (0, (6, 3)), "linewidth": 0.9}
"""The look of a line that marks a limit or an ideal."""
# Colours alone do not part in grey scale. These counts differ from theirs, so a whole look seldom repeats.
_DASHES = (
    "-",
    (0, (4, 1.2)),
    (0, (1.4, 0.7)),
    (0, (5, 1, 1, 1)),
    (0, (2, 2)),
    (0, (9, 1.5)),
    (0, (3, 1, 1, 1, 1, 1)),
    (0, (7, 3, 2, 3)),
)
_MARKERS = "os^Dv<P>X*"
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "||||")
_LONGEST_LINE = 30
_MANY_KW = 5000
_CONTROL_CHARACTER = re.compile(r"[\x00-\x09\x0b-\x1f\x7f]")
_THOUSANDS = re.compile(r"(?<![\d.])\d{4,}")


class _ShownFigure(Figure):
    """A notebook draws a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return picture(self, "png")


class _WholeNumbers(ScalarFormatter):
    """Ticks read as they stand, as in the tables: 160,000, and not 1.6 with 1e5 in a corner."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_powerlimits((-9, 13))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return _THOUSANDS.sub(lambda digits: f"{int(digits[0]):,}", super().__call__(x, pos))


class _RoomyTicks(MaxNLocator):
    """For an x axis. matplotlib allows each label three letters' room, however long it is."""

    def __init__(self, integer: bool = False) -> None:
        super().__init__(steps=[1, 2, 2.5, 5, 10], integer=integer)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        room_em = 3 * self.axis.get_tick_space()  # type: ignore[union-attr]
        for bins in range(9, 0, -1):
            self.set_params(nbins=bins)
            ticks = super().tick_values(vmin, vmax)
            letters = max(len(f"{round(tick, 10):,.10g}") for tick in ticks)
            if (0.64 * letters + 1.2) * abs(vmax - vmin) <= room_em * (ticks[1] - ticks[0]):
                break
        return ticks


def colour(number: int) -> str:
    """The colours repeat after the last."""
    return COLOURS[number % len(COLOURS)]


def line(number: int) -> dict[str, Any]:
    """The colour and the dashes of a series."""
    return {"color": colour(number), "linestyle": _DASHES[number % len(_DASHES)]}


def mark(number: int) -> dict[str, Any]:
    """The colour and the shape of a series' points."""
    return {"color": colour(number), "marker": _MARKERS[number % len(_MARKERS)]}


def fill(number: int) -> dict[str, Any]:
    """The colour and the hatching of a series' bars."""
    hatch = _HATCHES[number % len(_HATCHES)]
    return {"facecolor": colour(number), "hatch": hatch, "edgecolor": "white", "linewidth": 0}


def plain(text: object) -> str:
    """Users' text, safe from matplotlib's mathematics and from its rule that hides labels with an underscore."""
    escaped = _CONTROL_CHARACTER.sub(" ", str(text)).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def wrapped(text: object, width: int = _LONGEST_LINE) -> str:
    """As `plain`, on as many lines as leave room for the plot."""
    return plain(textwrap.fill(str(text), width))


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
        if axes.name != "polar":
            axes.xaxis.set_major_locator(_RoomyTicks())
            axes.xaxis.set_major_formatter(_WholeNumbers())
            axes.yaxis.set_major_formatter(_WholeNumbers())
    for axes in grid[count - columns : count]:  # the lowest of each column, even above a gap
        axes.tick_params(labelbottom=True)
    return figure, grid[:count]


def label(axes: Any, x: str = "", y: str = "", title: str = "") -> None:
    """Name a panel and its axes. Users' text is never read as mathematics."""
    # Both are in letters.
    width = 96 // axes.get_gridspec().ncols
    axes.set_xlabel(wrapped(x, width), fontsize=9.5)
    height = int(11 * axes.figure.get_figheight() / axes.get_gridspec().nrows)
    axes.set_ylabel("\n".join(wrapped(row, height) for row in y.split("\n")), fontsize=9.5)
    axes.set_title(wrapped(title, width), fontsize=10, loc="left")


def count_along(axes: Any) -> None:
    """Put the x axis's ticks on whole numbers only."""
    axes.xaxis.set_major_locator(_RoomyTicks(integer=True))


def logarithmic_along(axes: Any) -> None:
    """A logarithmic x axis with plain numbers. Call it after plotting."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 500 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def hours_along(axes: Any, hours: float = 24) -> None:
    """Let the x axis span just these hours, with its ticks on parts of a day."""
    axes.set_xlim(0, hours)
    step = next((step for step in (1, 3, 6, 12, 24) if hours <= 8 * step), None)
    if step:
        axes.set_xticks(range(0, int(hours) + 1, step))


def power_unit(largest_kw: float) -> tuple[str, float]:
    """The unit in which to plot, and how many kW it is."""
    return ("MW", 1000.0) if largest_kw >= _MANY_KW else ("kW", 1.0)


def key(axes: Any, name: str, **look: Any) -> None:
    """Add an entry to the legend for something that is drawn many times or in many colours."""
    axes.plot([], [], label=plain(name), **look)


def colour_bar(figure: Figure, shading: Any, name: str, **placement: Any) -> None:
    """Explain a scale of colours."""
    bar = figure.colorbar(shading, format=_WholeNumbers(), **placement)
    bar.set_label(plain(name), fontsize=9.5)
    bar.ax.tick_params(labelsize=8.5)


def legend(figure: Figure) -> None:
    """One legend for all panels, below them."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(name, handle)
    if not entries:
        return
    longest = max(len(row) for name in entries for row in name.split("\n"))
    rows = -(-len(entries) // max(116 // (longest + 9), 1))
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=-(-len(entries) // rows),
        frameon=False,
        fontsize=9,
        handlelength=2.8,
        columnspacing=1.5,
    )
