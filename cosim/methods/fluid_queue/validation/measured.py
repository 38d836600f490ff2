"""Cases from a measured record: fit it, replay it, and say where it breaks the model's assumptions."""

import numpy as np
import pandas as pd

from cosim.agents.mmrp import MMRP
from cosim.agents.weather import independent
from cosim.errors import InputError
from cosim.inputs.sampling import farm_power_kw, step_hours_of
from cosim.methods.fluid_queue.sizing import WindRecord
from cosim.methods.fluid_queue.validation.cases import CHECKED, FITTED, Case
from cosim.methods.fluid_queue.validation.settings import CaseSpec, RecordSpec
from cosim.report.findings import Findings
from cosim.scenario.toml_text import toml_text
from cosim.scenario.wind_records import during

_CORRELATED = 0.3
_BIASED = 0.03


def measured_cases(spec: RecordSpec, cases: dict[str, CaseSpec], findings: Findings) -> list[Case]:
    """The cases on a record. What the fit shows is added to `findings`."""
    record = spec.read()
    periods = {FITTED: during(record, spec.period)}
    if spec.check_period:
        periods[CHECKED] = during(record, spec.check_period)
    fitted = periods[FITTED]
    weather = _weather(spec, record, findings)
    farms = {} if spec.states == "auto" else {"farm": spec.fit(record)}
    each = {str(name): spec.fit(record[[name]]) for name in record} if farms and record.shape[1] > 1 else {}
    fits = {"weather": weather, "one process": farms, "per turbine": each}
    models = {model: list(turbines.values()) for model, turbines in fits.items() if turbines}

    processes = each | farms
    if weather:
        processes["farm, weather"] = independent(models["weather"])[0]
    measured = {name: fitted[name].clip(lower=0) if name in each else farm_power_kw(fitted) for name in processes}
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
                "holding_hours": 1 / turbine.jumps_per_hour,
            }
            for name, turbine in processes.items()
        ],
        headings={
            "std_kw": "standard deviation, kW",
            "measured_std_kw": "measured standard deviation, kW",
            "holding_hours": "mean time in a state, h",
        },
    )
    for file, turbines in (("weather.toml", weather), ("farm.toml", farms), ("turbines.toml", each)):
        if turbines:
            tables = [{"name": name} | turbine.as_table() for name, turbine in turbines.items()]
            findings.files[file] = toml_text("Paste into a scenario, and add a bus or a ces.", {"turbines": tables})
    findings.notices += _cautions(record, fitted)
    bias = farms["farm"].mean_kw / measured["farm"].mean() - 1 if farms else 0.0
    if abs(bias) > _BIASED:
        findings.notices.append(
            f"The fitted mean is off by {100 * bias:+.0f} %, as no thresholds give this record equal holding times. "
            'Set holding = "per-state".'
        )

    step_hours = step_hours_of(record.index)
    records = {name: WindRecord(farm_power_kw(part).dropna().to_numpy(), step_hours) for name, part in periods.items()}
    made = []
    for name, case in cases.items():
        if case.capacity_kwh is None:
            raise InputError(f"case '{name}' needs a capacity_kwh, as a record cannot fill an unbounded battery.")
        store = case.store(records[FITTED].mean_kw)
        made += [Case(f"{name}, {model}", turbines, store, records) for model, turbines in models.items()]
    return made


def _weather(spec: RecordSpec, record: pd.DataFrame, findings: Findings) -> dict[str, MMRP]:
    """Empty if the record cannot give one, and a plain fit is asked for too."""
    try:
        return spec.fit_weather(record)
    except InputError as error:
        if spec.states == "auto":
            raise
        findings.notices.append(f"No weather was fitted. {error}")
        return {}


def _cautions(record: pd.DataFrame, fitted: pd.DataFrame) -> list[str]:
    cautions = []
    complete = fitted.dropna().clip(lower=0)
    if complete.shape[1] > 1:
        correlations = complete.corr().to_numpy()[np.triu_indices(complete.shape[1], 1)]
        if correlations.max() > _CORRELATED:
            cautions.append(
                f"The turbines are correlated ({correlations.min():.2f} to {correlations.max():.2f}), and the farm's "
                f"variance is {complete.sum(axis=1).var() / complete.var().sum():.1f} times the sum of theirs. "
                "Processes fitted per turbine are independent, and understate the swings. Use the fitted weather."
            )
    expected = round((record.index[-1] - record.index[0]) / pd.Timedelta(hours=step_hours_of(record.index))) + 1
    missing = expected - len(record.dropna())
    if missing:
        cautions.append(f"{missing:,} of {expected:,} times lack a value. Fitting and replay skip them.")
    standby = int((record < 0).to_numpy().sum())
    if standby:
        cautions.append(
            f"{standby:,} readings are negative standby power. They count as zero. "
            f"The lowest is {record.min().min():,.6g} kW."
        )
    return cautions
