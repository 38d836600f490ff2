"""Train each forecaster on the first part of a series, and forecast every later day from its midnight."""

import time
from dataclasses import dataclass
from itertools import pairwise, product
from math import nan

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

from cosim.errors import InputError, located, suggestion
from cosim.forecasting.base import Forecaster, Past, checked_prediction
from cosim.forecasting.catalogue import FORECASTERS, Reference, make_forecaster
from cosim.forecasting.quantiles import PERCENTILES, Spread
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Spec
from cosim.methods.forecast_skill.data import files_period, unit_of
from cosim.methods.job import Job
from cosim.methods.plans import plan_for, straight_plan
from cosim.report import style
from cosim.report.findings import Findings
from cosim.report.headings import Headings, in_percent

_NAIVE = "seasonal-naive"
_LEAST_TRAIN_DAYS = 14
_NEAR_ZERO = 0.05
"""Of the mean size of a series. MAPE leaves out the values below this."""
_HEADINGS: Headings = {
    "rmse": "RMSE",
    "mape_percent": "MAPE, %",
    "skill": in_percent("skill"),
    "pinball": "pinball loss",
    "coverage_90": in_percent("within the 90 % band"),
    "below_median": in_percent("below the median"),
    "training_s": "training, s",
}


class Settings(Spec):
    """The study `forecast`. It runs straight on from the scenario's `start`, for its `days`.

    If `days` is omitted, or the series' files do not cover them, it takes the longest run of days that they do cover.
    """

    series: list[str] = Field(["load", "pv", "price"], min_length=1)
    """The scenario's series to forecast."""
    models: list[Reference] = list(FORECASTERS)
    """The forecasters to test. The one that [forecast](run-keys.md#forecast) names gets the options given there."""
    train_days: int = Field(365, ge=_LEAST_TRAIN_DAYS)
    """The first days are for training, and the rest for testing. If omitted, at most two thirds of a file's days."""


@dataclass(frozen=True)
class BackTest:
    """One model's forecasts of one series, beside the truth."""

    actual: Floats
    point: Floats
    quantiles: Floats
    """[99, steps]."""
    training_s: float

    def scores(self) -> dict[str, float]:
        errors = self.point - self.actual
        misses = self.actual - self.quantiles
        sizeable = np.abs(self.actual) > _NEAR_ZERO * np.abs(self.actual).mean()
        low, high = self.quantiles[[4, 94]]
        open_ = (high > low) | (self.actual != low)  # a certain zero at night says nothing about a band
        return {
            "rmse": float(np.sqrt(np.square(errors).mean())),
            "mape_percent": 100 * float(np.abs(errors[sizeable] / self.actual[sizeable]).mean())
            if sizeable.any()
            else nan,
            "pinball": float(np.maximum(PERCENTILES[:, None] * misses, (PERCENTILES[:, None] - 1) * misses).mean()),
            "coverage_90": float(((low <= self.actual) & (self.actual <= high))[open_].mean()) if open_.any() else 1.0,
            "below_median": float((self.actual < self.quantiles[49])[open_].mean()) if open_.any() else nan,
            "training_s": self.training_s,
        }


def back_test(model: Forecaster, record: Past, train_days: int) -> BackTest:
    """Train on the first days, and forecast each later one."""
    count = len(record.values)
    training = record._first(train_days * record.steps_per_day)
    spread = Spread(model, training)
    started = time.perf_counter()
    model.fit(training)
    training_s = time.perf_counter() - started
    midnights = np.flatnonzero(np.diff(record.hour_of_week // 24)) + 1
    edges = [*midnights[midnights >= len(training.values)], count]
    points = []
    quantiles = []
    for start, end in pairwise(edges):
        past = record._first(start)
        past = Past(past.values.copy(), past.hour_of_week, past.step_hours)  # a view would lead to the future
        points.append(checked_prediction(model, past, end - start))
        quantiles.append(spread.around(points[-1], past, PERCENTILES))
    return BackTest(record.values[edges[0] :], np.concatenate(points), np.hstack(quantiles), training_s)


def run(job: Job, settings: Settings) -> Findings:
    """The study `forecast`."""
    scenario = job.scenario
    feeder = job.feeder()
    probe = plan_for(job, feeder, start=None, end=None, days=1 / 24, warmup_days=0, draw_weeks=False)
    period = files_period(scenario, list(probe.records.values()))
    days = period.days if period else scenario.days
    train_days = settings.train_days
    if probe.records and "train_days" not in settings.model_fields_set:
        train_days = max(min(train_days, int(days * 2 / 3)), _LEAST_TRAIN_DAYS)
    if days < train_days + 2:
        source = "the days that the files cover" if period else "days"
        raise InputError(f"{source} ({days:g}) must be 2 or more above study.train_days ({train_days}).")
    dates = {"start": period.start, "days": period.days, "end": None} if period else {}
    plan, timeline, values = straight_plan(job, feeder, **dates)
    names = plan.demand.series_names
    unknown = set(settings.series) - set(names)
    if unknown:
        name = min(unknown)
        raise InputError(f"study.series: there is no series '{name}'. {suggestion(name, names)}")
    units = {}
    records = {}
    for name in settings.series:
        units[name], factor = unit_of(plan, name)
        records[name] = Past(factor * values[:, names.index(name)], timeline.hour_of_week, timeline.step_hours)
    models = {str(getattr(use, "__name__", use)).rpartition(":")[2]: use for use in [_NAIVE, *settings.models]}
    cases = list(product(records, models))
    with located("study.models"):
        options = {scenario.forecast.use: scenario.forecast.options}
        tasks = [(make_forecaster(models[m], options.get(models[m], {})), records[s]) for s, m in cases]
        tests = dict(zip(cases, job.map("back-testing", _work, train_days, tasks), strict=True))

    findings = Findings(f"{scenario.name}: day-ahead forecasts after {train_days} days of training")
    if period:
        findings.notices.append(
            f"The study runs over the {days:g} days from {period.start} that the files cover. "
            "To choose others, set start and days within them."
        )
    table = pd.DataFrame([{"series": s, "model": m} | test.scores() for (s, m), test in tests.items()])
    naive_rmse = table.series.map(table[table.model == _NAIVE].set_index("series").rmse)
    table.insert(4, "skill", 1 - table.rmse / naive_rmse.where(naive_rmse > 0))
    table["unit"] = table.series.map(units)
    caption = (
        "Errors on the test days. The RMSE and the pinball loss are in the series' unit. "
        "Skill is the share of seasonal naive's RMSE that a model removes"
    )
    findings.add_table("scores", caption, table, headings=_HEADINGS)
    for series, rows in table.groupby("series", sort=False):
        best = rows.loc[rows.rmse.idxmin()]
        findings.verdict.append(
            f"{series}: {best.model} has the lowest RMSE, {100 * np.nan_to_num(best.skill):.0f} % below seasonal "
            f"naive's. Its 90 % band covers {100 * best.coverage_90:.1f} %."
        )
        findings.figures[f"forecast-{names.index(series)}"] = _figure(
            series, units[series], best.model, tests[series, best.model], timeline.step_hours
        )
    return findings


def _work(train_days: int, task: tuple[Forecaster, Past]) -> BackTest:
    return back_test(*task, train_days)


def _figure(series: str, unit: str, model: str, test: BackTest, step_hours: float) -> Figure:
    figure, (week, calibration) = style.panels(
        f"The series {series} as {model} forecasts it. Left: up to a week from the middle of the test. "
        "Right: how often the actual value lay below each forecast quantile",
        2,
        width_ratios=[2.2, 1],
    )
    shown = np.arange(len(test.actual) // 2, len(test.actual))[: round(168 / step_hours)]
    days = shown * step_hours / 24
    week.fill_between(days, *test.quantiles[[4, 94]][:, shown], alpha=0.25, linewidth=0, label="90 % band")
    week.plot(days, test.point[shown], color=style.colour(0), linestyle="--", linewidth=1.2, label="forecast")
    week.plot(days, test.actual[shown], color="black", linewidth=1, label="actual")
    style.label(week, "day of the test", f"{series}, {unit}")
    uncertain = test.quantiles[-1] > test.quantiles[0]
    calibration.plot([0, 1], [0, 1], label="perfect calibration", **style.LIMIT)
    below = ((test.actual <= test.quantiles) & uncertain).sum(axis=1) / max(uncertain.sum(), 1)
    calibration.plot(PERCENTILES, below, color=style.colour(1), label="calibration")
    style.label(calibration, "forecast quantile", "share of values below it")
    style.legend(figure)
    return figure
