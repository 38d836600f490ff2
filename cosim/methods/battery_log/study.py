"""Fit a battery's efficiency tables to its log, replay the log, and report how far the model is from it."""

from dataclasses import asdict

import numpy as np
from matplotlib.figure import Figure

from cosim.agents.batteries import BatterySpec
from cosim.errors import InputError, suggestion
from cosim.methods.battery_log.fitting import LOWEST_EFFICIENCY, WAYS, Fit, TooShortError, fit
from cosim.methods.battery_log.log import Log, read_log
from cosim.methods.battery_log.replay import Replay, errors, replay
from cosim.methods.battery_log.settings import Settings
from cosim.methods.job import Job
from cosim.report import style
from cosim.report.findings import Findings
from cosim.scenario.toml_text import toml_text

_FITTED = "fitted tables"
_AS_GIVEN = "as in the scenario"
_UNSEEN = "fitted to the first half, on the second"
_VAGUE = 0.03
"""A half-width above which an efficiency is no better than a guess."""
_ON_A_BOUND = 1e-4
_HEADINGS = {
    "charge_mape_percent": "charge MAPE, %",
    "power_mape_percent": "power MAPE, %",
    "charge_rmse_percent": "charge RMSE, %",
    "charge_worst_percent": "worst error of the charge, %",
    "power_rmse_kw": "power RMSE, kW",
    "way": "direction",
    "half_width": "its 95 % half-width",
    "hours": "time run near it, h",
}


def run(job: Job, settings: Settings) -> Findings:
    """The study `battery-log`."""
    battery = _chosen(job.scenario.batteries, settings.battery)
    log, notices = read_log(settings, battery, job.scenario.timezone)
    fitted = fit(battery, log, settings)
    lossless = battery.model_copy(update={"charge_efficiency": 1.0, "discharge_efficiency": 1.0})
    models = {_FITTED: fitted.battery, _AS_GIVEN: battery, "without losses": lossless}
    replays = {name: replay(model, log) for name, model in models.items()}
    scores = {name: errors(battery, log, replayed) for name, replayed in replays.items()}
    try:
        scores[_UNSEEN] = _errors_on_unseen_half(battery, log, settings)
    except TooShortError:
        notices.append("The log is too short to fit one half and check the other, so the errors may flatter the fit.")

    findings = Findings(f"{job.scenario.name}: the battery model against {settings.file.name}")
    findings.verdict = _verdict(scores)
    findings.notices = notices + _doubts(fitted, settings)
    findings.add_table(
        "errors",
        "The model, given only the set-points, against the log. "
        "The RMSE and the worst error of the charge are shares of the capacity",
        [{"model": name} | own for name, own in scores.items()],
        headings=_HEADINGS,
    )
    findings.add_table(
        "efficiency",
        "The fitted efficiency at each power",
        [asdict(point) for point in fitted.points],
        headings=_HEADINGS,
    )
    findings.figures["replay"] = _replay_figure(battery, log, replays)
    findings.figures["efficiency"] = _efficiency_figure(fitted)
    table = battery.model_dump(mode="json", exclude_unset=True)
    for way in dict.fromkeys(point.way for point in fitted.points):
        rows = getattr(fitted.battery, f"{way}_efficiency")
        table[f"{way}_efficiency"] = [[power_kw, round(efficiency, 4)] for power_kw, efficiency in rows]
    findings.files["battery.toml"] = toml_text(f"Fitted to {settings.file.name}.", {"batteries": [table]})
    return findings


def _chosen(tables: list[BatterySpec], name: str | None) -> BatterySpec:
    if not tables:
        raise InputError("it has no battery. Add [[batteries]] with the capacity_kwh and power_kw of the logged one.")
    if name is None and len(tables) == 1:
        return tables[0]
    by_name = {table.name: table for table in tables}
    if name not in by_name:
        raise InputError(f"study.battery: name the table of the logged battery. {suggestion(name or '', by_name)}")
    return by_name[name]


def _errors_on_unseen_half(battery: BatterySpec, log: Log, settings: Settings) -> dict[str, float]:
    rows = len(log.hours)
    fitted = fit(battery, log.part(0, rows // 2), settings)
    unseen = log.part(rows // 2, rows)
    return errors(battery, unseen, replay(fitted.battery, unseen))


def _verdict(scores: dict[str, dict[str, float]]) -> list[str]:
    openings = {
        _FITTED: "With the fitted tables",
        _AS_GIVEN: "With the scenario's efficiencies",
        _UNSEEN: "On the second half of the log, with tables fitted to the first",
    }
    return [
        f"{opening}, the MAPE is {scores[name]['charge_mape_percent']:.2f} % for the charge, and "
        f"{scores[name]['power_mape_percent']:.2f} % for the power."
        for name, opening in openings.items()
        if name in scores
    ]


def _doubts(fitted: Fit, settings: Settings) -> list[str]:
    doubts = []
    for way in WAYS:
        points = [point for point in fitted.points if point.way == way]
        if not points:
            doubts.append(f"The log shows no {way}, so {way}_efficiency stays as in the scenario.")
            continue
        unfitted_kw = sorted(set(settings.table_kw or ()) - {point.power_kw for point in points})
        vague_kw = [point.power_kw for point in points if point.half_width > _VAGUE]
        bound_kw = [point.power_kw for point in points if _is_on_a_bound(point.efficiency)]
        for powers_kw, doubt in (
            (unfitted_kw, "is left out, as the battery never ran near there."),
            (vague_kw, f"is uncertain by more than {_VAGUE:g}. Log more time there, or ask for fewer points."),
            (bound_kw, "is held at the limit of what the model allows. Check capacity_kwh and the meter."),
        ):
            if powers_kw:
                doubts.append(f"The {way} efficiency at {', '.join(f'{kw:g}' for kw in powers_kw)} kW {doubt}")
    return doubts


def _is_on_a_bound(efficiency: float) -> bool:
    return not LOWEST_EFFICIENCY + _ON_A_BOUND < efficiency < 1 - _ON_A_BOUND


def _replay_figure(battery: BatterySpec, log: Log, replays: dict[str, Replay]) -> Figure:
    figure, (charge, power) = style.panels("The log, and the model given its set-points", 2, columns=1, sharex=True)
    is_read = np.isfinite(log.energy_kwh)
    soc = log.energy_kwh[is_read] / battery.capacity_kwh
    charge.plot(log.edges_h[is_read], soc, ".", color="#b4b9c1", markersize=4, label="measured")
    for number, (name, replayed) in enumerate(replays.items()):
        charge.plot(
            log.edges_h[1:], replayed.energy_kwh / battery.capacity_kwh, linewidth=1.2, label=name, **style.line(number)
        )
    style.label(charge, "", "state of charge")
    power.plot(log.edges_h[:-1], log.power_kw, ".", color="#b4b9c1", markersize=4)
    power.plot(log.edges_h[:-1], replays[_FITTED].power_kw, linewidth=1, drawstyle="steps-post")
    style.label(power, "time since the log began, h", "power drawn, kW")
    style.legend(figure)
    return figure


def _efficiency_figure(fitted: Fit) -> Figure:
    figure, [axes] = style.panels("The fitted efficiencies, with their 95 % intervals")
    for number, way in enumerate(WAYS):
        look = style.line(number) | style.mark(number)
        rows = [(point.power_kw, point.efficiency, point.half_width) for point in fitted.points if point.way == way]
        if rows:
            axes.errorbar(*np.transpose(rows), markersize=4, capsize=3, label=way, **look)
    style.label(axes, "power on the grid side, kW", "efficiency")
    style.legend(figure)
    return figure
