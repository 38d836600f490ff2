"""What a journal's reviewer would mark in a figure or a table."""

import io
import re
from itertools import combinations, pairwise

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import StepPatch
from rich.console import Console

from cosim.cli.output import print_table
from cosim.report.cells import as_text

_RAW = re.compile(r"_|\b(kw|kwh|pu|percent|ci|p95|cvar95|cdf|soc|rmse|mape|std)\b")
_MONEY = re.compile(r"\b(cost|profit|price|saving|benefit|tariff)\b")
_NOT_MONEY = re.compile(r"Sharpe|unbeaten|typical day|price-|\b[A-Z]{3}\b")


def assert_presentable(findings, users_text=()):
    faults = [f"{name}: {fault}" for name, figure in findings.figures.items() for fault in figure_faults(figure)]
    for name, table in findings.tables.items():
        faults += [f"{name}: {fault}" for fault in table_faults(table, users_text)]
    assert not faults, "\n".join(faults)


def table_faults(table, users_text=()):
    headers, rows, _ = as_text(table)
    for number, header in enumerate(headers):
        if not header or (_RAW.search(header) and header not in users_text):
            yield f"raw heading '{header}'"
        if _MONEY.search(header) and not _NOT_MONEY.search(header):
            yield f"no currency in '{header}'"
        if rows and not any(row[number] for row in rows):
            yield f"empty column '{header}'"
    if table.attrs["printed"]:
        out = Console(file=io.StringIO(), width=120)
        print_table(out, "", table)
        printed = out.file.getvalue().split()
        if not {word for row in rows for cell in row for word in cell.split()} <= set(printed):
            yield "a cell is folded"


def figure_faults(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw_without_rendering()
    if not figure.get_label():
        yield "no caption"
    for axes in figure.axes:
        if axes.axison and axes.name != "polar" and axes.get_label() != "<colorbar>":
            yield from _axis_faults(axes, renderer)
            yield from _series_faults(axes)
        names = [text.get_window_extent(renderer) for text in axes.texts if not getattr(text, "arrow_patch", None)]
        if any(one.overlaps(other) for one, other in combinations(names, 2)):
            yield "names collide"
    page = figure.bbox.padded(1)
    titles = [text for axes in figure.axes for text in (axes._left_title, axes.xaxis.label, axes.yaxis.label)]
    boxes = [part.get_window_extent(renderer) for part in [*figure.legends, *(t for t in titles if t.get_text())]]
    if not all(page.contains(*box.min) and page.contains(*box.max) for box in boxes):
        yield "a label is clipped"
    if any(one.overlaps(other) for one, other in combinations(boxes, 2)):
        yield "labels collide"


def _axis_faults(axes, renderer):
    for axis, shared in ((axes.xaxis, axes.get_shared_x_axes()), (axes.yaxis, axes.get_shared_y_axes())):
        ticks = [tick.label1 for tick in axis._update_ticks() if tick.label1.get_visible() and tick.label1.get_text()]
        siblings = [getattr(other, f"{axis.axis_name}axis") for other in shared.get_siblings(axes)]
        is_named_by_ticks = any(
            re.search(r"[^\W\d]{2}", t.get_text())
            for one in siblings
            for t in one.get_ticklabels()
            if "$" not in t.get_text()[:1]
        )
        if not is_named_by_ticks and not any(one.get_label_text() for one in siblings):
            yield f"no label on {axis.axis_name}"
        if axis.get_major_formatter().get_offset():
            yield f"an offset on {axis.axis_name}"
        boxes = [tick.get_window_extent(renderer).padded(1) for tick in ticks if not tick.get_rotation()]
        if any(one.overlaps(other) for one, other in pairwise(boxes)):
            yield f"ticks collide on {axis.axis_name}"


def _series_faults(axes):
    """Among the curves of a panel, those that differ in colour need a legend, and must differ in grey scale too."""
    curves = [line for line in axes.lines if len(line.get_xdata()) > 2 and line.get_linestyle() != "None"]
    looks = {
        line.get_color(): (str(line._unscaled_dash_pattern), line.get_marker(), line.get_linewidth()) for line in curves
    }
    steps = [patch for patch in axes.patches if isinstance(patch, StepPatch) and not patch.get_fill()]
    looks |= {step.get_edgecolor(): (str(step.get_linestyle()), step.get_linewidth()) for step in steps}
    if len(looks) > 1 and not axes.figure.legends:
        yield "no legend"
    if len(set(looks.values())) < len(looks):
        yield "series differ only in colour"
