"""The rolling plan against the thesis's dispatch, against doing nothing, and against full stores."""

from collections.abc import Sequence
from itertools import product

import pandas as pd

from cosim.methods.ces_dispatch.choices import CesOptions
from cosim.methods.ces_dispatch.plans import FullStores, play
from cosim.methods.ces_dispatch.rolling.options import PlanOptions
from cosim.methods.ces_dispatch.rolling.policy import CesPlan
from cosim.methods.job import Job
from cosim.report.findings import Findings
from cosim.results.comparison import show
from cosim.results.statistics import estimate
from cosim.scenario.validation import validate
from cosim.simulation.plan import Plan

_PLAN = "ces-plan"
_ROBUST = "robust plan"
_SHARED_LIMITS = {"uncertainty", "max_spill", "min_reliability"}


def report_rivals(job: Job, findings: Findings, plan: Plan, limits: CesOptions, biases: Sequence[float]) -> None:
    """Add the table and the verdict. The robust plan's figures are read from the table `played`."""
    table = job.scenario.policy.get(_PLAN)
    given = limits.model_dump(include=_SHARED_LIMITS) | ((table.model_extra or {}) if table else {})
    options = validate(PlanOptions, given, "policy", (_PLAN,))
    games = list(product(("uncontrolled", "full stores", _PLAN), biases, range(job.scenario.replications)))
    played = job.map("comparing", _play, (plan, limits, options), games)
    rows = [{"policy": name, "wind_bias": bias} | row for (name, bias, _), row in zip(games, played, strict=True)]
    robust = findings.tables["played"].query("reservation == 'hard' and form == 'robust' and wear")
    runs = pd.concat([robust.assign(policy=_ROBUST), pd.DataFrame(rows)])
    runs["cost"] = runs.energy_cost + runs.wear_cost

    rows = []
    for (bias, name), own in runs.groupby(["wind_bias", "policy"]):
        planned = runs.cost[(runs.policy == _PLAN) & (runs.wind_bias == bias)]
        above = "" if name == _PLAN else show(estimate(own.cost.to_numpy() - planned.to_numpy()), True)
        means = own[["cost", "wear_cost", "reliability_broken", "spilled_share"]].mean()
        rows.append({"wind_bias": bias, "policy": name} | means.to_dict() | {"above_ces_plan": above})
    currency = job.scenario.market.currency
    caption = "A day with hard reserves. The planners are not told of the wind's bias"
    compared = findings.add_table("policies", caption, rows).set_index(["policy", "wind_bias"])
    findings.verdict += [
        f"At the mean wind, {name} costs {compared.cost[name, 0.0]:,.0f} {currency} a day, and at worst it breaks the "
        f"reliability limit in {100 * compared.reliability_broken[name].max():.1f} % of hours."
        for name in compared.xs(0.0, level="wind_bias").cost.sort_values().index
    ]


def _play(shared: tuple[Plan, CesOptions, PlanOptions], game: tuple[str, float, int]) -> dict[str, float]:
    (plan, limits, options) = shared
    (name, bias, replication) = game
    policies = {"uncontrolled": None, "full stores": FullStores(), _PLAN: CesPlan(**options.model_dump())}
    return play(plan, policies[name], bias, limits, replication)
