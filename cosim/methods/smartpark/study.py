"""Search the schedules of a microgrid's vehicles for the front of six criteria."""

from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from cosim.agents.chance import Chance
from cosim.foundation.spec import Positive
from cosim.methods.job import Job
from cosim.methods.smartpark import figures
from cosim.methods.smartpark.microgrid import build_park
from cosim.methods.smartpark.options import IGNORES_THE_FEEDER, ParkOptions
from cosim.methods.smartpark.park import CRITERIA, SIGNS, Moves, Park, best_of_each
from cosim.methods.smartpark.search import Search, directions
from cosim.optimisation.pareto import compromise_scores, non_dominated
from cosim.report.findings import Findings
from cosim.report.headings import in_money
from cosim.runs.progress import progress_bar

_EXTREMES = ("least cost", "least use", "least peak", "least gap", "best Sharpe, cost", "best Sharpe, peak")


class Settings(ParkOptions):
    """The study `smartpark`. It learns for `forecast.history_days` from `start`, and plans the next `days`."""

    on_forecasts: bool = True
    """If false, the series are taken as certain."""
    intervals: int = Field(5, ge=1, le=50)
    """In the weighted sums, each objective's weight is a whole number from 0 up to this."""
    effort: float = Field(1.0, gt=0, le=10_000)
    """Scales the work that the search may do. At 1 it takes a core a few minutes."""
    budget_s: Positive | None = None
    """In place of `effort`, the search stops after this long. What it finds then depends on the machine."""
    gap: float = Field(0.001, ge=0, le=1)
    """The relative gap of each solve. Only zero can prove a front complete."""

    @model_validator(mode="after")
    def _has_one_budget(self) -> Self:
        if self.budget_s is not None and self.effort != 1:
            raise ValueError("budget_s takes the place of effort. Leave one of them out")
        return self


def run(job: Job, settings: Settings) -> Findings:
    """The study `smartpark`."""
    feeder = job.feeder()
    park, names = build_park(job, settings, settings.on_forecasts, feeder)
    search = Search(park, settings.budget_s, settings.gap, job.workers, settings.effort)
    with progress_bar("searching, % of the budget", 100, job.progress) as advance:
        shown = 0

        def tick(share: float) -> None:
            nonlocal shown
            while shown < min(int(100 * share), 100):
                shown += 1
                advance()

        search.run(settings.intervals, Chance(job.scenario.seed, 0).stream("search"), tick)

    archive = search.front.archive
    currency = job.scenario.market.currency
    order = np.lexsort(archive.points.T[::-1])
    points = archive.points[order]
    schedules = archive.solutions[order]
    scores = compromise_scores(points)
    on_three = non_dominated(points[:, :3].round(7))
    marked = {"best compromise": int(scores.argmax())} | dict(zip(_EXTREMES, best_of_each(points), strict=True))
    front = pd.DataFrame(points * SIGNS + 0.0, columns=CRITERIA)

    findings = Findings(
        f"{job.scenario.name}: {len(names)} vehicles over {schedules.shape[2]} hours, {settings.case} case"
    )
    headings = _headings(currency)
    chosen = front.iloc[list(marked.values())].set_axis(list(marked)).reset_index(names="schedule")
    findings.add_table(
        "extremes",
        "The best compromise and the best of each criterion. Only for Sharpe ratios is higher better",
        chosen,
        headings=headings,
    )
    listed = front.assign(score=scores, on_three_objective_front=on_three, found_by=archive.sources[order])
    findings.add_table("front", "Every schedule that no other dominates", listed, printed=False, headings=headings)
    hourly = pd.concat([_hourly(park, names, name, schedules[row]) for name, row in marked.items()], ignore_index=True)
    findings.add_table(
        "schedules", "The marked schedules. Positive power charges", hourly, printed=False, headings=headings
    )
    merges = figures.aggregation_tree(points)
    rows = [
        {"group": _group(m.first), "joins": _group(m.second), "conflict_percent": m.conflict_percent} for m in merges
    ]
    findings.add_table("aggregation-tree", "Criteria, in the order in which they agree", rows)

    best = front.iloc[marked["best compromise"]]
    findings.verdict += [
        f"{len(front):,} schedules are non-dominated on the six criteria, and {on_three.sum():,} on cost, use and peak"
        f"{', which is proved to be the whole front' if search.proven else ''}.",
        f"The best compromise costs {best.cost:,.2f} {currency}, uses {best.battery_use_percent:,.0f} % of a battery, "
        f"and peaks at {best.peak_kw:,.1f} kW.",
        f"The local search found {(listed.found_by == 'descent').sum():,} of the schedules. HiGHS found the other "
        f"{(listed.found_by != 'descent').sum():,}, in {search.solves['weights']} of "
        f"{len(directions(settings.intervals)):,} weight directions and {search.solves['ε-constraint']} ε-constraint "
        "problems.",
    ]
    findings.notices += _limit_notices(search)
    if len(feeder.bus_names) > 1:
        findings.notices.append(f"This study {IGNORES_THE_FEEDER}")
    if park.trimmed_kwh > 1e-6:
        findings.notices.append(
            f"Targets were cut by {park.trimmed_kwh:.1f} kWh, to what the rates reach in whole hours."
        )
    grid_kw = {name: rows.grid_kw.to_numpy() for name, rows in hourly.groupby("schedule", sort=False)}
    findings.figures |= {
        "front": figures.front_figure(points, dict(list(marked.items())[:4]), on_three, currency),
        "grid-power": figures.grid_figure(grid_kw, park.cases.net_kw[0]),
        "parallel-coordinates": figures.parallel_figure(points, marked),
        "polar": figures.polar_figure(points, marked),
        "aggregation-tree": figures.tree_figure(merges),
    }
    return findings


def _headings(currency: str) -> dict[str, str]:
    return in_money(currency, "cost", "extreme_gap") | {
        "sharpe_cost": "Sharpe ratio of the cost",
        "sharpe_peak": "Sharpe ratio of the peak",
        "score": "compromise score",
        "on_three_objective_front": "unbeaten on cost, use and peak",
        "price": f"price, {currency}/kWh",
        "grid_kw": "import, kW",
    }


def _limit_notices(search: Search) -> list[str]:
    if search.cut_by_clock:
        return [
            f"The clock ended the search, and cut {search.stops['clock']:,} solves short, so this front depends on "
            "the machine and its load. Leave out budget_s to limit work instead."
        ]
    if search.stops["work"]:
        return [
            f"{search.stops['work']:,} solves reached their limit of work before their gap, so better schedules may "
            "exist. The results still repeat. Raise effort to search further."
        ]
    return []


def _group(criteria: tuple[int, ...]) -> str:
    return " + ".join(figures.LABELS[number] for number in criteria)


def _hourly(park: Park, names: list[str], schedule: str, moves: Moves) -> pd.DataFrame:
    power_kw = park.look_up(park.power_kw, moves)
    energy_kwh = sum(park.energy_kwh(moves))
    soc = np.where(park.limits.charge_kw > 0, energy_kwh / park.capacity_kwh[:, None], np.nan)
    columns = {"schedule": schedule, "hour": np.arange(moves.shape[1]), "price": park.cases.buy[0]}
    columns["grid_kw"] = park.cases.net_kw[0] + power_kw.sum(axis=0)
    for unit, values in (("kw", power_kw), ("soc", soc)):
        columns |= {f"vehicle {name} {unit}": row for name, row in zip(names, values, strict=True)}
    return pd.DataFrame(columns)
