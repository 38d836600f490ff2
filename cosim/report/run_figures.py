"""The figures of a run. A policy keeps one colour, one dash and one mark throughout."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.report import style
from cosim.report.feeder_map import MOST_SHAPES, bus_positions, layout
from cosim.results.comparison import Comparison
from cosim.results.statistics import Estimate

_LONGEST_VALUE = 24
_LETTERS_ACROSS = 40
"""Of a panel that is half a figure wide."""


def _line(comparison: Comparison, policy: str) -> dict[str, Any]:
    return style.line(comparison.policies.index(policy)) | {"label": style.wrapped(policy)}


def _mark(comparison: Comparison, policy: str) -> dict[str, Any]:
    return style.mark(comparison.policies.index(policy)) | {"label": style.wrapped(policy)}


def _colour(comparison: Comparison, policy: str) -> str:
    return style.colour(comparison.policies.index(policy))


def _change_in(comparison: Comparison, metric: str) -> str:
    return f"change in {comparison.heading(metric)}"


def _bars(values: list[Estimate]) -> np.ndarray:
    """[2, values]: how far each interval reaches down and up. An open one is not drawn."""
    sides = np.array([[value.mean - value.low, value.high - value.mean] for value in values]).reshape(-1, 2).T
    return np.where(np.isfinite(sides).all(axis=0), sides, 0.0)


def differences(comparison: Comparison, metrics: list[str]) -> Figure:
    """Each policy's paired difference from the baseline, with a panel for each metric."""
    caption = (
        f"Each policy's mean difference from {comparison.baseline} in the same replications, with its 95 % interval. "
        f"A point left of the line is lower than {comparison.baseline}"
    )
    names = [style.wrapped(policy) for policy in comparison.challengers]
    lines = 1 + max(name.count("\n") for name in names)
    figure, panels = style.panels(caption, len(metrics), height=0.9 + (0.1 + 0.16 * lines) * len(names), sharey=True)
    for axes, metric in zip(panels, metrics, strict=True):
        for row, policy in enumerate(comparison.challengers):
            change = comparison.difference(policy, metric)
            axes.errorbar(change.mean, row, xerr=_bars([change]), capsize=3, markersize=5, **_mark(comparison, policy))
        axes.axvline(0, color=style.GREY, zorder=1)
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.4, -0.6)
        style.label(axes, _change_in(comparison, metric))
    return figure


def trade_offs(comparison: Comparison, metrics: list[str]) -> Figure:
    """The change in cost against the change in each other metric."""
    others = " and ".join(comparison.describe(metric).label for metric in metrics)
    caption = (
        f"Cost against {others}, as mean differences from {comparison.baseline} with 95 % intervals. "
        "Lower left is better"
    )
    figure, panels = style.panels(caption, len(metrics), height=3.3, sharey=True)
    for axes, metric in zip(panels, metrics, strict=True):
        for policy in comparison.policies:
            x = comparison.difference(policy, metric)
            y = comparison.difference(policy, "cost")
            axes.errorbar(x.mean, y.mean, _bars([y]), _bars([x]), color=_colour(comparison, policy), linewidth=1)
            # Hollow, so that policies with the same result do not hide each other.
            axes.plot(x.mean, y.mean, linestyle="", fillstyle="none", markeredgewidth=1.4, **_mark(comparison, policy))
        style.label(axes, _change_in(comparison, metric), _change_in(comparison, "cost") if axes is panels[0] else "")
    style.legend(figure)
    return figure


def voltage_profile(net: Any, risks: pd.DataFrame, comparison: Comparison, band: tuple[float, float]) -> Figure:
    """The lowest and the highest voltage of each bus, along the feeder."""
    caption = (
        "The lowest and the highest voltage of each bus in any replication. The lines follow the feeder's branches"
    )
    columns = 2 if len(comparison.policies) == 4 else 3
    figure, panels = style.panels(caption, len(comparison.policies), columns, height=2.3, sharex=True, sharey=True)
    places, edges = layout(net)

    def along_branches(values: np.ndarray) -> np.ndarray:
        return np.column_stack([values[edges], np.full(len(edges), np.nan)]).ravel()

    looks: dict[str, dict[str, Any]] = {"max": {"linewidth": 0.9, "alpha": 0.5}, "min": {"linewidth": 1.4}}
    style.key(panels[0], "highest voltage", color="black", **looks["max"])
    style.key(panels[0], "lowest voltage", color="black", **looks["min"])
    for axes, policy in zip(panels, comparison.policies, strict=True):
        for worst, look in looks.items():
            seen = risks.loc[policy][f"v_{worst}_pu"]
            voltages = seen.groupby(bus_positions(list(seen.index), len(places))).agg(worst).to_numpy()
            (line,) = axes.plot(
                along_branches(places[:, 0]), along_branches(voltages), color=_colour(comparison, policy), **look
            )
            if len(places) > MOST_SHAPES:
                line.set(rasterized=True, linewidth=0.4)
        for limit in band:
            axes.axhline(limit, label="voltage limits", **style.LIMIT)
        style.count_along(axes)
        x_label = "branches from the source" if axes in panels[-columns:] else ""
        y_label = "voltage, p.u." if axes in panels[::columns] else ""
        style.label(axes, x_label, y_label, policy)
    style.legend(figure)
    return figure


def day(caption: str, traces: dict[str, pd.DataFrame], comparison: Comparison, step_hours: float) -> Figure:
    """The traces of the policies, one above another."""
    first = next(iter(traces.values()))
    labels = {
        "import_kw": "import,\nkW",
        "vehicles_kw": "vehicles,\nkW",
        "battery_soc": "battery state\nof charge",
        "v_min_pu": "lowest voltage,\np.u.",
    }
    present = [name for name in labels if name in first]
    shown = [name for name in present if any(trace[name].nunique() > 1 for trace in traces.values())] or present[:1]
    has_price = "price" in first
    figure, panels = style.panels(caption, len(shown) + has_price, columns=1, height=1.4, sharex=True)
    edges_h = step_hours * np.arange(len(first) + 1)
    for axes, name in zip(panels, shown, strict=False):
        for policy, trace in traces.items():
            axes.stairs(trace[name], edges_h, baseline=None, linewidth=1.3, **_line(comparison, policy))
        style.label(axes, y=labels[name])
    if has_price:
        panels[-1].stairs(first["price"], edges_h, baseline=None, color="black", linewidth=1.2)
        style.label(panels[-1], y=f"price,\n{comparison.unit('cost')}/kWh")
    start = f"{first.time.iloc[0]:%H:%M}"
    panels[-1].set_xlabel("hour of the day" if start == "00:00" else f"hours after {start}", fontsize=9.5)
    style.hours_along(panels[-1], edges_h[-1])
    figure.align_ylabels()
    style.legend(figure)
    return figure


def convergence(comparison: Comparison, metric: str) -> Figure:
    """How the estimates of a metric settle as replications are added."""
    caption = (
        f"How the differences from {comparison.baseline} settle as replications are added. Bands are 95 % intervals"
    )
    figure, (axes,) = style.panels(". ".join([caption, *comparison.pairing_sentence(metric)]).removesuffix("."))
    total = comparison.replications
    counts = np.unique(np.geomspace(5 if total >= 10 else 2, total, 50).round().astype(int))
    for policy in comparison.challengers:
        steps = comparison.settling(policy, metric, counts.tolist())
        axes.plot(counts, [step.mean for step in steps], **_line(comparison, policy))
        axes.fill_between(
            counts,
            [s.low for s in steps],
            [s.high for s in steps],
            color=_colour(comparison, policy),
            alpha=0.15,
            linewidth=0,
        )
    style.count_along(axes)
    style.label(axes, "replications", _change_in(comparison, metric))
    style.legend(figure)
    return figure


def sweep(
    table: pd.DataFrame, key: str, comparison: Comparison, metrics: list[str], at_points: dict[int, Comparison] | None
) -> Figure:
    """`at_points` gives the intervals where `key` is the only one swept."""
    caption = f"Means against {key}" + (", with 95 % intervals" if at_points else ", over all values of the other keys")
    figure, panels = style.panels(caption, len(metrics), height=2.5, sharex=True)
    is_numeric = table[key].dtype.kind in "iuf"
    places, names = pd.factorize(table[key].astype(str))
    table = table.assign(_place=table[key] if is_numeric else places)
    for axes, metric in zip(panels, metrics, strict=True):
        for policy in comparison.policies:
            means = {
                x: at_points[rows["point"].iloc[0]].mean(policy, metric)
                if at_points
                else Estimate(rows[metric].mean(), 0)
                for x, rows in table[table.policy == policy].groupby("_place")
                if not at_points or metric in at_points[rows["point"].iloc[0]].metrics
            }
            values = list(means.values())
            look = _line(comparison, policy) | _mark(comparison, policy)
            axes.errorbar(
                list(means),
                [m.mean for m in values],
                _bars(values),
                markersize=4,
                linewidth=1.1,
                capsize=3 if at_points else 0,
                **look,
            )
        if not is_numeric:
            _name_ticks(axes, list(names))
        elif table[key].dtype.kind != "f":
            style.count_along(axes)
        style.label(axes, key if axes in panels[-2:] else "", comparison.heading(metric))
    style.legend(figure)
    return figure


def _name_ticks(axes: Any, names: list[str]) -> None:
    """The end of a long name is kept, as that tells files apart."""
    ends = [name if len(name) <= _LONGEST_VALUE else f"…{name[1 - _LONGEST_VALUE :]}" for name in names]
    axes.set_xticks(range(len(ends)), list(map(style.plain, ends)))
    axes.set_xlim(-0.5, len(ends) - 0.5)
    if len(ends) * max(map(len, ends)) > _LETTERS_ACROSS:
        for tick in axes.get_xticklabels():
            tick.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
