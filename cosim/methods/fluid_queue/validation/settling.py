"""How long after a start from empty, or from full, the long-run distribution becomes true."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from matplotlib.figure import Figure

from cosim.agents.wind_moments import WindMoments
from cosim.errors import AccuracyWarning
from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.diffusion import BLOCK_KWH
from cosim.methods.fluid_queue.farm import joint_states
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.transient.diffusion import diffusion_after
from cosim.methods.fluid_queue.transient.exact import exact_after
from cosim.methods.fluid_queue.transient.simulation import counted, jumps_per_hour, sample_paths
from cosim.methods.fluid_queue.transient.start import Start
from cosim.methods.fluid_queue.validation.cases import Solved, levels_kwh
from cosim.methods.job import Job
from cosim.report import style
from cosim.report.findings import Findings

_TIMES = np.geomspace(1 / 64, 1, 11)
"""As shares of a time by which the store has settled."""
_FOR_EVER_H = 1e7
_SETTLED = 0.01
_PATHS = 10_000
_FEWEST_PATHS = 2000
_QUICK_JUMPS = 5e6
_QUICK_STATES = 100
_HEADINGS = {"hours_from_empty": "from empty, h", "hours_from_full": "from full, h"}


@dataclass(frozen=True)
class Settling:
    """The largest gap to the long-run CDF at each of some times."""

    hours: Floats
    errors: Floats

    def hours_to_reach(self, tolerance: float) -> float:
        """From when on the gap stays within the tolerance. Endless if the last is still outside."""
        outside = np.flatnonzero(self.errors > tolerance)
        if not outside.size:
            return float(self.hours[0])
        last = outside[-1]
        if last == len(self.hours) - 1:
            return inf
        gaps = np.log(np.maximum(self.errors[[last + 1, last]], 1e-9))
        return float(np.interp(np.log(max(tolerance, 1e-9)), gaps, self.hours[[last + 1, last]]))


def report_settling(job: Job, findings: Findings, solved: Sequence[Solved], tolerance: float) -> None:
    """Add the table, the figure and the verdict."""
    curves = job.map("settling", _settle, job.scenario.seed, solved)
    by_case = dict(zip((one.case.name for one in solved), curves, strict=True))
    rows = [
        {"case": name} | {f"hours_from_{start}": curve.hours_to_reach(tolerance) for start, curve in starts.items()}
        for name, starts in by_case.items()
    ]
    caption = f"How long it takes until the long-run CDF is right to within {tolerance:g}"
    slowest = findings.add_table("settling", caption, rows, headings=_HEADINGS).set_index("case").max(axis=1)
    if slowest.max() < inf:
        findings.verdict.append(
            f"The long-run figures hold from {slowest.max():,.1f} hours after a start, in the slowest case: "
            f"{slowest.idxmax()}. For earlier times, give soc_distribution after_hours."
        )
    else:
        findings.verdict.append(f"The long-run CDF is not reached in the time that was tried for: {slowest.idxmax()}.")
    findings.figures["settling"] = _figure(by_case, tolerance)


def _settle(seed: int, solved: Solved) -> dict[str, Settling]:
    store = solved.case.store
    starts_kwh = {"empty": store.floor_kwh} | ({"full": store.capacity_kwh} if store.capacity_kwh < inf else {})
    gap = _gap_to(solved.reference)
    curves = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # a gap is judged to the nearest 0.01
        for name, energy_kwh in starts_kwh.items():
            start = Start.checked(store, energy_kwh, solved.case.turbines, None)
            hours = _settled_by_h(start, store) * _TIMES
            errors = [gap(then) for then in _distributions(start, store, hours, seed)]
            curves[name] = Settling(hours, np.array(errors))
    return curves


def _gap_to(long_run: SocDistribution) -> Callable[[SocDistribution], float]:
    """The largest gap of a CDF to this one."""
    levels = levels_kwh(long_run)
    chances = long_run.cdf(levels)
    return lambda then: float(np.abs(then.cdf(levels) - chances).max())


def _settled_by_h(start: Start, store: Store) -> float:
    """Judged by the diffusion, which is quick, with room for its error."""
    wind = WindMoments.of(start.turbines)
    hours = wind.variance_rate / wind.variance_kw2 if wind.variance_kw2 > 1e-9 else 1.0
    gap = _gap_to(diffusion_after(start, store, _FOR_EVER_H, BLOCK_KWH))
    while hours < _FOR_EVER_H and gap(diffusion_after(start, store, hours, BLOCK_KWH)) > _SETTLED:
        hours *= 2
    return 2 * hours


def _distributions(start: Start, store: Store, hours: Floats, seed: int) -> list[SocDistribution]:
    """Paths are quicker over short times, and the transform over long ones."""
    affordable = _QUICK_JUMPS / max(jumps_per_hour(start) * hours[-1], 1)
    exact: list[SocDistribution] = []
    if affordable < _PATHS and joint_states(start.turbines) <= _QUICK_STATES:
        while len(exact) < len(hours) and (then := exact_after(start, store, hours[-1 - len(exact)])):
            exact.insert(0, then)
    early_h = hours[: len(hours) - len(exact)]
    seen = sample_paths(
        start, store, early_h, _PATHS if exact else int(np.clip(affordable, _FEWEST_PATHS, _PATHS)), seed
    )
    return [*(counted(start, store, moment) for moment in seen.T), *exact]


def _figure(by_case: dict[str, dict[str, Settling]], tolerance: float) -> Figure:
    caption = "The largest error of the long-run CDF, against the time since the start"
    figure, panels = style.panels(caption, len(by_case), height=2.3)
    for axes, (name, starts) in zip(panels, by_case.items(), strict=True):
        for number, (start, curve) in enumerate(starts.items()):
            look = style.line(number) | style.mark(number)
            axes.plot(curve.hours, curve.errors, markersize=3.5, label=f"from {start}", **look)
        axes.axhline(tolerance, label="tolerance", **style.LIMIT)
        style.logarithmic_along(axes)
        style.label(axes, "time since the start, h", "largest CDF error", name)
    style.legend(figure)
    return figure
