"""The figures of a run. A policy keeps one colour throughout."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cosim.report import style
from cosim.report.feeder_map import MOST_SHAPES, bus_positions, layout
from cosim.results.comparison import Comparison
from cosim.results.statistics import Estimate


def _colour(comparison: Comparison, policy: str) -> str:
    return style.colour(comparison.policies.index(policy))


def _bars(values: list[Estimate]) -> np.ndarray:
    """[2, values]: how far each interval reaches down and up. An open one is not drawn."""
    sides = np.array([[value.mean - value.low, value.high - value.mean] for value in values]).reshape(-1, 2).T
    return np.where(np.isfinite(sides).all(axis=0), sides, 0.0)


def differences(comparison: Comparison, metrics: list[str]) -> Figure:
    """Each policy's paired difference from the baseline, with a panel for each metric."""
    caption = (
        f"Differences from {comparison.baseline} in the same worlds, with 95 % intervals. Left of the line is lower"
    )
    figure, panels = style.panels(caption, len(metrics), height=0.9 + 0.26 * len(comparison.challengers), sharey=True)
    for axes, metric in zip(panels, metrics, strict=True):
        for row, policy in enumerate(comparison.challengers):
            change = comparison.difference(policy, metric)
            axes.errorbar(change.mean, row, xerr=_bars([change]), fmt="o", color=_colour(comparison, policy), capsize=3)
        axes.axvline(0, color=style.GREY)
        axes.set_yticks(range(len(comparison.challengers)), list(map(style.plain, comparison.challengers)))
        axes.set_ylim(len(comparison.challengers) - 0.4, -0.6)
        style.label(axes, comparison.heading(metric))
    return figure


def trade_offs(comparison: Comparison, metrics: list[str]) -> Figure:
    """The change in cost against the change in each other metric."""
    caption = f"Cost against losses and voltage, as differences from {comparison.baseline}. Lower left is better"
    figure, panels = style.panels(caption, len(metrics), sharey=True)
    for axes, metric in zip(panels, metrics, strict=True):
        for policy in comparison.policies:
            x, y = (comparison.difference(policy, name) for name in (metric, "cost"))
            axes.errorbar(
                x.mean,
                y.mean,
                _bars([y]),
                _bars([x]),
                "o",
                color=_colour(comparison, policy),
                label=style.plain(policy),
            )
        style.label(
            axes,
            f"change in {comparison.heading(metric)}",
            f"change in {comparison.heading('cost')}" if axes is panels[0] else "",
        )
    style.legend(figure)
    return figure


def voltage_profile(net: Any, risks: pd.DataFrame, comparison: Comparison, band: tuple[float, float]) -> Figure:
    """The lowest and the highest voltage of each bus, along the feeder."""
    caption = "The lowest and the highest voltage that each bus saw, along the feeder"
    figure, panels = style.panels(caption, len(comparison.policies), columns=3, height=2.2, sharex=True, sharey=True)
    places, edges = layout(net)
    for axes, policy in zip(panels, comparison.policies, strict=True):
        for worst in ("min", "max"):
            seen = risks.loc[policy][f"v_{worst}_pu"]
            voltages = seen.groupby(bus_positions(list(seen.index), len(places))).agg(worst).to_numpy()
            x, y = (np.column_stack([v[edges], np.full(len(edges), np.nan)]).ravel() for v in (places[:, 0], voltages))
            (line,) = axes.plot(
                x, y, color=_colour(comparison, policy), linewidth=1.1, alpha=1 if worst == "min" else 0.5
            )
            if len(places) > MOST_SHAPES:
                line.set(rasterized=True, linewidth=0.4)
        for limit in band:
            axes.axhline(limit, color=style.GREY, linestyle="--", linewidth=1)
        x_label = "branches from the source" if axes in panels[-3:] else ""
        y_label = "p.u." if axes in panels[::3] else ""
        style.label(axes, x_label, y_label, policy)
    return figure


def day(caption: str, traces: dict[str, pd.DataFrame], comparison: Comparison) -> Figure:
    """The traces of the policies, one above another."""
    first = next(iter(traces.values()))
    labels = {
        "import_kw": "import, kW",
        "vehicles_kw": "vehicles, kW",
        "battery_soc": "battery SoC",
        "v_min_pu": "lowest voltage, p.u.",
    }
    shown = {
        name: label
        for name, label in labels.items()
        if name in first and any(t[name].nunique() > 1 for t in traces.values())
    }
    shown |= {"price": f"price, {comparison.unit('cost')} per kWh"} if "price" in first else {}
    figure, panels = style.panels(caption, max(len(shown), 1), columns=1, height=1.35, sharex=True)
    for axes, (name, label) in zip(panels, shown.items(), strict=False):
        for policy, trace in list(traces.items())[: 1 if name == "price" else None]:
            look = (
                {"color": "black"}
                if name == "price"
                else {"color": _colour(comparison, policy), "label": style.plain(policy)}
            )
            axes.plot(trace.index - trace.index[0], trace[name], drawstyle="steps-post", linewidth=1.1, **look)
        style.label(axes, "hour" if axes is panels[-1] else "", title=label)
    style.legend(figure)
    return figure


def convergence(comparison: Comparison, metric: str) -> Figure:
    """How the estimates of a metric settle as replications are added."""
    caption = f"How the differences from {comparison.baseline} settle as replications are added"
    figure, (axes,) = style.panels(". ".join([caption, *comparison.pairing_sentence(metric)]).removesuffix("."))
    total = comparison.replications
    counts = np.unique(np.geomspace(min(5, total), total, 50).round().astype(int))
    for policy in comparison.challengers:
        steps = comparison.settling(policy, metric, counts.tolist())
        axes.plot(counts, [step.mean for step in steps], color=_colour(comparison, policy), label=style.plain(policy))
        axes.fill_between(
            counts,
            [s.low for s in steps],
            [s.high for s in steps],
            color=_colour(comparison, policy),
            alpha=0.15,
            linewidth=0,
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(axes, "replications", f"change in {comparison.heading(metric)}")
    style.legend(figure)
    return figure


def sweep(
    table: pd.DataFrame, key: str, comparison: Comparison, metrics: list[str], at_points: dict[int, Comparison] | None
) -> Figure:
    """`at_points` gives the intervals where `key` is the only one swept."""
    caption = f"Means against {key}" + (", with 95 % intervals" if at_points else ", over all values of the other keys")
    figure, panels = style.panels(caption, len(metrics), height=2.3, sharex=True)
    for axes, metric in zip(panels, metrics, strict=True):
        for policy in comparison.policies:
            runs = table[table.policy == policy]
            values = runs[key] if runs[key].dtype.kind in "iuf" else runs[key].map(lambda v: style.plain(str(v)[-24:]))
            means = {
                x: at_points[rows["point"].iloc[0]].mean(policy, metric)
                if at_points
                else Estimate(rows[metric].mean(), 0)
                for x, rows in runs.groupby(values)
                if not at_points or metric in at_points[rows["point"].iloc[0]].metrics
            }
            axes.errorbar(
                list(means),
                [m.mean for m in means.values()],
                _bars(list(means.values())),
                marker="o",
                markersize=4,
                linewidth=1.1,
                color=_colour(comparison, policy),
                label=style.plain(policy),
            )
        style.label(axes, key * (axes in panels[-2:]), title=comparison.heading(metric))
    style.legend(figure)
    return figure
