"""Where on a feeder storage units should go."""

from dataclasses import replace
from itertools import product
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cosim.agents.chance import Chance
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Buses, Spec
from cosim.methods.job import Job
from cosim.methods.plans import idle_controls, straight_plan
from cosim.methods.siting import figures
from cosim.methods.siting.other_devices import mean_day_kw
from cosim.methods.siting.plans import OBJECTIVES, SIGNS, SitingDay, StorageUnit
from cosim.methods.siting.search import search
from cosim.methods.siting.year import Schedule, Year
from cosim.optimisation.pareto import compromise_scores, hypervolume, non_dominated
from cosim.report.findings import Findings
from cosim.report.headings import Headings, in_percent
from cosim.results.comparison import show
from cosim.results.statistics import estimate
from cosim.scenario.schema import Scenario
from cosim.scenario.toml_text import toml_text

_Rank = Annotated[int, Field(ge=1)]


class Settings(Spec):
    """The study `siting`. It clusters the scenario's `days` from its `start`."""

    buses: Buses = []
    """The buses that may get a unit. If omitted or empty, all with load."""
    unit: StorageUnit = StorageUnit()
    """See [the unit](storage-studies.md#the-unit)."""
    premium_per_kwh: float = 0.02418
    """Earned on top of the price for all that is discharged."""
    schedules: list[Schedule] = Field(["price", "losses", "wind"], min_length=1)
    """The signals that time a unit's day. The first chooses the plan. By default, `wind` is used only if it exists."""
    wind_series: str = "wind"
    """The series that holds the wind."""
    typical_days: int = Field(5, ge=1, le=20)
    """How many typical days each series gets."""
    combination: tuple[_Rank, _Rank] | Literal["all"] = (1, 1)
    """Which typical days of the price and of the load or wind to plan on, with 1 the most common. Or `"all"`."""
    population: int = Field(150, ge=4, le=10_000)
    """The number of plans in each generation."""
    generations: int = Field(100, ge=1, le=100_000)
    """The number of generations, counting the first."""
    comparison_seeds: int = Field(5, ge=0, le=1000)
    """How many paired searches compare the improved NSGA-II with the plain one."""
    units: int | None = Field(None, ge=1)
    """The most units in the chosen plan."""

    @model_validator(mode="after")
    def _fits_a_day(self) -> Self:
        if self.combination != "all" and max(self.combination) > self.typical_days:
            raise ValueError(f"combination must be at most typical_days ({self.typical_days})")
        if self.unit.capacity_kwh > 12 * self.unit.power_kw:
            raise ValueError("a unit must fill within 12 hours: raise unit.power_kw")
        return self


def run(job: Job, settings: Settings) -> Findings:
    """The study `siting`."""
    scenario = job.scenario
    feeder = job.feeder()
    if scenario.batteries:
        raise InputError("this study places the scenario's only batteries. Remove [[batteries]].")
    plan, _, values = straight_plan(job, feeder)
    findings = Findings(f"{scenario.name}: where storage should go")
    schedules = settings.schedules
    has_wind = settings.wind_series in plan.demand.series_names
    if not has_wind and not {"schedules", "wind_series"} & settings.model_fields_set:
        schedules = [schedule for schedule in schedules if schedule != "wind"]
        findings.notices.append("There is no series 'wind', so the schedule that follows the wind is left out.")
    year = Year.of(
        plan,
        values,
        settings.typical_days,
        settings.wind_series if has_wind or "wind" in schedules else None,
        settings.buses,
        settings.unit,
        settings.premium_per_kwh,
    )
    names = np.array(plan.grid.bus_names)[year.template.buses]
    others = scenario.tables_beyond("loads", "pv", "turbines")
    if others:
        year = replace(year, others_kw=mean_day_kw(plan))
        tables = ", ".join(f"[[{name}]]" for name in others)
        findings.notices.append(f"Each typical day includes the mean day of {tables}, which no policy controls.")
    findings.notices += idle_controls(plan)
    currency = scenario.market.currency
    headings = _headings(currency)
    _report_days(findings, year, currency)

    weights = {schedule: _chosen(year.combinations(schedule), settings) for schedule in schedules}
    days = {(schedule, c): year.day(schedule, c) for schedule, chosen in weights.items() for c in chosen}
    seed = int(Chance(scenario.seed, 0).stream("siting").integers(2**30))
    lead = next(iter(days))
    # Seeds would hide what the operators do, so the two forms of NSGA-II are compared without them.
    pairs = product(range(settings.comparison_seeds), (True, False))
    trials = [(days[lead], seed + 1 + n, improved, False) for n, improved in pairs]
    found = job.map("searching", _search, settings, [(day, seed, True, True) for day in days.values()] + trials)
    fronts = dict(zip(days, found, strict=False))
    every = [
        _frame(names, *front, schedule=s, price_day=c[0] + 1, other_day=c[1] + 1) for (s, c), front in fronts.items()
    ]
    findings.add_table(
        "searches", "The front of every search", pd.concat(every, ignore_index=True), printed=False, headings=headings
    )

    overall = {}
    picks = {}
    for schedule, chosen in weights.items():
        plans = np.unique(np.vstack([fronts[schedule, c][0] for c in chosen]), axis=0)
        points = np.average(
            [days[schedule, c].objectives(plans) for c in chosen], axis=0, weights=list(chosen.values())
        )
        plans = plans[kept := non_dominated(points)]
        points = points[kept]
        overall[schedule] = _frame(names, plans, points, schedule=schedule)
        units = plans.sum(axis=1)
        eligible = np.flatnonzero((units > 0) & (units <= (settings.units or len(names))))
        if not eligible.size:
            findings.notices.append(f"Under the {schedule} schedule no unit improves any objective.")
            continue
        picks[schedule] = overall[schedule].loc[eligible[compromise_scores(points)[eligible].argmax()]]
    findings.add_table(
        "fronts",
        "Each schedule's front, over its weighted days",
        pd.concat(overall.values()),
        printed=False,
        headings=headings,
    )
    findings.figures["fronts"] = figures.fronts(overall, picks, currency)
    if picks:
        findings.add_table("chosen", "The best compromise of each schedule", list(picks.values()), headings=headings)
        schedule, best = next(iter(picks.items()))
        day = days[schedule, next(iter(weights[schedule]))]
        sites = best.buses.split("; ")
        findings.verdict.append(
            f"Under the {schedule} schedule the best compromise has {best.units} units, for {best.annual_cost:,.0f} "
            f"{currency} a year. They earn {365 * best.benefit:,.0f} a year, and change losses by "
            f"{best.losses_kwh - overall[schedule].losses_kwh.iloc[0]:+.1f} kWh a day. "
            "Simulate it with: cosim run plan.toml"
        )
        saved_kwh = overall[schedule].losses_kwh.iloc[0] - best.losses_kwh
        _warn_of_a_loss(findings, best, saved_kwh * day.price.mean(), currency)
        findings.files["plan.toml"] = _plan_text(scenario, sites, day)
        findings.figures["sites"] = figures.sites(feeder.net, plan.grid.bus_names, sites, schedule)
    if trials:
        _compare(findings, [points for _, points in found[len(days) :]])
    return findings


def _headings(currency: str) -> Headings:
    return {
        "losses_kwh": "losses, kWh a day",
        "annual_cost": f"cost, {currency} a year",
        "benefit": f"benefit, {currency} a day",
        "price_day": "typical day of the price",
        "other_day": "typical day of the load or wind",
    }


def _warn_of_a_loss(findings: Findings, best: pd.Series, losses_saved: float, currency: str) -> None:
    """`losses_saved` is their worth in a day."""
    income = 365 * (best.benefit + losses_saved)
    if income < best.annual_cost:
        findings.verdict.append(
            f"This plan does not pay: it loses {best.annual_cost - income:,.0f} {currency} a year, with the change in "
            f"losses at the mean price. It breaks even at {100 * max(income, 0) / best.annual_cost:.0f} % of "
            "unit.capital_cost. The compromise weighs four objectives equally, so it picks units whatever they cost."
        )


def _chosen(weights: dict[tuple[int, int], float], settings: Settings) -> dict[tuple[int, int], float]:
    if settings.combination == "all":
        return weights
    last = max(weights)  # a series that never changes has a single typical day
    return {(min(settings.combination[0] - 1, last[0]), min(settings.combination[1] - 1, last[1])): 1.0}


def _search(settings: Settings, task: tuple[SitingDay, int, bool, bool]) -> tuple[NDArray, Floats]:
    return search(task[0], settings.population, settings.generations, *task[1:])


def _frame(names: NDArray, plans: NDArray, points: Floats, **labels: Any) -> pd.DataFrame:
    columns = labels | {"units": plans.sum(axis=1)} | dict(zip(OBJECTIVES, (points * SIGNS + 0.0).T, strict=True))
    return pd.DataFrame(columns | {"buses": ["; ".join(names[plan]) for plan in plans]}).sort_values(
        ["units", "losses_kwh"]
    )


def _report_days(findings: Findings, year: Year, currency: str) -> None:
    rows = [
        {
            "series": name,
            "weights": " ".join(f"{weight:.2f}" for weight in days.weights),
            "variance_kept": days.explained,
        }
        | {"kept_by_ward": days.ward_explained, "agreement": days.ward_agreement}
        for name, days in year.typical.items()
    ]
    caption = (
        "The typical days that competitive learning finds, against those of Ward's hierarchical clustering. "
        "An agreement of 1 means the same clusters, and 0 is chance"
    )
    headings: Headings = {
        "weights": "share of the days in each",
        "variance_kept": in_percent("variance kept"),
        "kept_by_ward": in_percent("kept by Ward's"),
    }
    findings.add_table("typical-days", caption, rows, headings=headings)
    findings.figures["typical-days"] = figures.typical_days(year.typical, currency)


def _compare(findings: Findings, fronts: list[Floats]) -> None:
    box = np.vstack(fronts).min(axis=0), np.vstack(fronts).max(axis=0)
    improved, plain = np.reshape([hypervolume(points, *box) for points in fronts], (-1, 2)).T
    findings.add_table(
        "hypervolumes",
        "The hypervolume of the front from each seed. Larger is better",
        {"improved": improved, "plain": plain},
        printed=False,
        headings={"improved": "improved NSGA-II", "plain": "plain NSGA-II"},
    )
    gain = estimate(100 * (improved / plain - 1))
    judgement = ("better" if gain.mean > 0 else "worse") if gain.excludes_zero else "within the noise"
    findings.verdict.append(
        f"Over {len(plain)} seeds the improved NSGA-II differs from the plain one by {show(gain, True)} % "
        f"of hypervolume: {judgement}."
    )


def _plan_text(scenario: Scenario, sites: list[str], day: SitingDay) -> str:
    unit = day.unit
    document = scenario.model_dump(mode="json", exclude_unset=True, exclude={"study", "start", "end"})
    battery = {"name": "unit", "bus": sites, "capacity_kwh": unit.capacity_kwh, "power_kw": unit.power_kw}
    battery |= {"discharge_kw": unit.power_kw * unit.efficiency, "min_soc": 0, "max_soc": 1, "charge_efficiency": 1}
    battery |= {"discharge_efficiency": unit.efficiency, "wear": {"price_per_kwh": 0}}
    document |= {"name": "plan", "description": "A siting plan", "days": 7, "warmup_days": 1, "draw_weeks": True}
    document |= {"policies": ["uncontrolled", "timetable", "price-threshold"], "batteries": [battery]}
    document["policy"] = {"timetable": {"shares": day.shares.tolist()}}
    return toml_text("The chosen plan. Its capital cost stands for its wear, and the premium is not billed.", document)
