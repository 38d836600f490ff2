"""The validation's figures."""

from typing import Any

from matplotlib.figure import Figure

from cosim.methods.fluid_queue.validation.cases import LOADS, Solved, levels_kwh
from cosim.report import style

_LINES: dict[str, dict[str, Any]] = {
    "exact": {"color": style.COLOURS[0], "linewidth": 2.2},
    "simulation": {"color": style.COLOURS[4], "linestyle": ":", "linewidth": 2},
    "diffusion": {"color": style.COLOURS[1], "linestyle": "--"},
    "replay, fitted period": {"color": style.COLOURS[2]},
    "replay, check period": {"color": style.COLOURS[3]},
}


def distributions(solved: list[Solved], tails: bool) -> Figure:
    """Each case's distribution, or its tail, by every method."""
    what = "The chance of holding more than each level" if tails else "The CDF of stored energy"
    figure, panels = style.panels(f"{what}. Shading is the simulation's 95 % band.", len(solved), height=2.3)
    for axes, one in zip(panels, solved, strict=True):
        curves = one.methods | one.case.replays
        levels = levels_kwh(one.reference, *one.case.replays.values(), chance=0.99999 if tails else 0.995)
        for name, distribution in curves.items():
            chances = distribution.cdf(levels)
            axes.plot(levels, 1 - chances if tails else chances, label=name, **_LINES[name])
        low, high = one.methods["simulation"].cdf_band(levels)
        band = (1 - high, 1 - low) if tails else (low, high)
        axes.fill_between(levels, *band, color=_LINES["simulation"]["color"], alpha=0.25, linewidth=0)
        if tails:
            lowest = max(min(1 - float(curve.cdf(levels[-1])) for curve in curves.values()) / 2, 1e-6)
            axes.set(ylim=(lowest, 1.2), yscale="log")
        style.label(axes, "stored energy, kWh", "P(more)" if tails else "P(at most)", one.case.name)
    style.legend(figure)
    return figure


def error_against_load(errors: dict[str, list[float]], tolerance: float) -> Figure:
    """How the diffusion's error changes with the load."""
    figure, (axes,) = style.panels("The diffusion's largest CDF error against the load", height=3.6)
    for name, values in errors.items():
        axes.plot(LOADS, values, marker="o", markersize=3.5, label=style.plain(name))
    axes.axhline(tolerance, color=style.GREY, linestyle="--", label="tolerance")
    style.label(axes, "load: mean wind over drain", "largest CDF error")
    style.legend(figure)
    return figure
