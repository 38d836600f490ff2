"""Cases from a measured record: fit it, replay it, and say where it breaks the model's assumptions."""

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.inputs.sampling import step_hours_of
from cosim.methods.fluid_queue.simulation import replay
from cosim.methods.fluid_queue.validation.cases import Case
from cosim.methods.fluid_queue.validation.settings import CaseSpec, RecordSpec
from cosim.report.findings import Findings
from cosim.scenario.toml_text import toml_text
from cosim.scenario.wind_records import as_table, during, farm_power_kw

_CORRELATED = 0.3
_BIASED = 0.03


def measured_cases(spec: RecordSpec, cases: dict[str, CaseSpec], findings: Findings) -> list[Case]:
    """The cases on a record. What the fit shows is added to `findings`."""
    record = spec.read()
    periods = {"fitted period": during(record, spec.period)}
    if spec.check_period:
        periods["check period"] = during(record, spec.check_period)
    fitted = periods["fitted period"]
    each = {str(name): spec.fit(record[[name]]) for name in record} if record.shape[1] > 1 else {}
    farm = spec.fit(record)
    models = {"one process": [farm]} | ({"per turbine": list(each.values())} if each else {})

    measured = {name: fitted[name].clip(lower=0) for name in each} | {"farm": farm_power_kw(fitted)}
    findings.add_table(
        "fit",
        "The fitted processes, beside the fitted period of the record",
        [
            {
                "process": name,
                "mean_kw": turbine.mean_kw,
                "measured_mean_kw": measured[name].mean(),
                "std_kw": np.sqrt(turbine.stationary @ (turbine.rates_kw - turbine.mean_kw) ** 2),
                "measured_std_kw": measured[name].std(),
                "holding_hours": 1 / (turbine.stationary @ (1 / turbine.holding_hours)),
            }
            for name, turbine in (each | {"farm": farm}).items()
        ],
    )
    for file, turbines in (("farm.toml", {"farm": farm}), ("turbines.toml", each)):
        if turbines:
            tables = [{"name": name} | as_table(turbine) for name, turbine in turbines.items()]
            findings.files[file] = toml_text("Paste into a scenario, and add a bus or a ces.", {"turbines": tables})
    findings.notices += _cautions(record, fitted)
    bias = farm.mean_kw / measured["farm"].mean() - 1
    if abs(bias) > _BIASED:
        findings.notices.append(
            f"The fitted mean is off by {100 * bias:+.0f} %, as no thresholds give this record equal holding times. "
            'Set holding = "per-state".'
        )

    step_hours = step_hours_of(record.index)
    made = []
    powers_kw = {name: farm_power_kw(part).dropna().to_numpy() for name, part in periods.items()}
    for name, case in cases.items():
        if case.capacity_kwh is None:
            raise InputError(f"case '{name}' needs a capacity_kwh, as a record cannot fill an unbounded battery.")
        store = case.store(powers_kw["fitted period"].mean())
        replays = {f"replay, {period}": replay(kw, step_hours, store) for period, kw in powers_kw.items()}
        made += [Case(f"{name}, {model}", turbines, store, dict(replays)) for model, turbines in models.items()]
    return made


def _cautions(record: pd.DataFrame, fitted: pd.DataFrame) -> list[str]:
    cautions = []
    complete = fitted.dropna().clip(lower=0)
    if complete.shape[1] > 1:
        correlations = complete.corr().to_numpy()[np.triu_indices(complete.shape[1], 1)]
        if correlations.max() > _CORRELATED:
            cautions.append(
                f"The turbines are correlated ({correlations.min():.2f} to {correlations.max():.2f}), and the farm's "
                f"variance is {complete.sum(axis=1).var() / complete.var().sum():.1f} times the sum of theirs. "
                "Processes fitted per turbine are independent, and understate the swings. Use one process for the farm."
            )
    expected = round((record.index[-1] - record.index[0]) / pd.Timedelta(hours=step_hours_of(record.index))) + 1
    missing = expected - len(record.dropna())
    if missing:
        cautions.append(f"{missing:,} of {expected:,} times lack a value. Fitting breaks there, and replay skips them.")
    standby = int((record < 0).to_numpy().sum())
    if standby:
        cautions.append(f"{standby:,} readings are negative standby power. They count as zero.")
    return cautions
