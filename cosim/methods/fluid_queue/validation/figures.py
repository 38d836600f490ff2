"""The validation's figures."""

from typing import Any

from matplotlib.figure import Figure

from cosim.methods.fluid_queue.validation.cases import LOADS, Solved, levels_kwh
from cosim.report import style

_LINES: dict[str, dict[str, Any]] = {
    "exact": {"color": style.COLOURS[0], "linewidth": 2.2},
    "simulation": {"color": style.COLOURS[4], "linestyle": ":", "linewidth": 2},
    "diffusion": {"color": style.COLOURS[1], "linestyle": "--"},
    "replay, fitted period": {"color": style.COLOURS[2], "linestyle": (0, (6, 1, 1, 1)), "linewidth": 1.2},
    "replay, check period": {"color": "black", "linewidth": 0.8},
}


def distributions(solved: list[Solved], tails: bool) -> Figure:
    """Each case's distribution, or its tail, by every method."""
    what = "more than each level of energy" if tails else "at most each level of energy (its CDF)"
    caption = f"The chance that the store holds {what}, by each method. Shading is the simulation's 95 % band"
    figure, panels = style.panels(caption, len(solved), height=2.3)
    for axes, one in zip(panels, solved, strict=True):
        curves = one.methods | one.case.replays
        levels = levels_kwh(one.reference, *one.case.replays.values(), chance=0.99999 if tails else 0.995)
        unit, unit_kwh = style.power_unit(levels[-1])
        for name, distribution in curves.items():
            chances = distribution.cdf(levels)
            axes.plot(levels / unit_kwh, 1 - chances if tails else chances, label=name, **_LINES[name])
        low, high = one.methods["simulation"].cdf_band(levels)
        band = (1 - high, 1 - low) if tails else (low, high)
        axes.fill_between(levels / unit_kwh, *band, color=_LINES["simulation"]["color"], alpha=0.25, linewidth=0)
        if tails:
            lowest = max(min(1 - float(curve.cdf(levels[-1])) for curve in curves.values()) / 2, 1e-6)
            axes.set(ylim=(lowest, 1.2), yscale="log")
        style.label(axes, f"stored energy, {unit}h", "chance of more" if tails else "chance of at most", one.case.name)
    style.legend(figure)
    return figure


def error_against_load(errors: dict[str, list[float]], tolerance: float) -> Figure:
    """How the diffusion's error changes with the load."""
    figure, (axes,) = style.panels(
        "The largest gap between the diffusion's CDF and the exact one, against the load", height=3.6
    )
    for number, (name, values) in enumerate(errors.items()):
        look = style.line(number) | style.mark(number)
        axes.plot(LOADS, values, markersize=4, label=style.wrapped(name), **look)
    axes.axhline(tolerance, label="tolerance", **style.LIMIT)
    style.label(axes, "load: the mean wind as a share of the drain", "largest CDF error")
    style.legend(figure)
    return figure
