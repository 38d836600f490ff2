"""The tables, sentences and figure of a search for hosting capacity."""

from dataclasses import dataclass
from math import inf, nan
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cosim.methods.hosting.answers import Answer
from cosim.methods.hosting.growth import NOUNS, Table
from cosim.methods.hosting.search import Standard
from cosim.methods.hosting.trials import Breach
from cosim.report import style
from cosim.report.findings import Findings
from cosim.report.headings import Heading, Headings, in_percent
from cosim.results.hosting import Risk, period_words, risk_interval


@dataclass(frozen=True)
class Question:
    """What was asked."""

    table: Table
    risk: Risk
    days: float
    standard: Standard
    sizes: list[int]
    clairvoyant: list[str]

    @property
    def noun(self) -> str:
        return NOUNS[self.table.kind]


def report(findings: Findings, question: Question, answers: list[Answer]) -> None:
    """Fill in all but the notices."""
    asked = f"{question.noun} of {question.table.device_kw:g} kW, at {question.risk.words(question.days)}"
    rows = [_capacity_row(question, answer) for answer in answers]
    headings: Headings = {
        "capacity": Heading(f"{question.noun} (95 % interval)", ("low", "high"), missing="none"),
        "capacity_kw": "their power, kW",
        "runs": "runs made",
        "share": in_percent("share"),
        "size": question.noun,
        "broken": "with a violation",
        "risk": in_percent("risk (95 % interval)", ("ci_low", "ci_high")),
    }
    findings.add_table("capacity", f"The most {asked}", rows, headings=headings)
    limits = [
        {"policy": answer.policy, "limit": breach.limit, "where": breach.place, "replications": count}
        | {"share": count / answer.broken}
        for answer in answers
        for breach, count in answer.breaches.most_common()
    ]
    findings.add_table(
        "limits",
        "What breaks first, in the replications that break up to just above the interval",
        pd.DataFrame(limits, columns=["policy", "limit", "where", "replications", "share"]),
        printed=False,
        headings=headings,
    )
    points = [row for answer in answers for row in _curve_rows(question, answer)]
    curves = findings.add_table(
        "risk", "The risk at each size, with its 95 % interval", points, printed=False, headings=headings
    )
    findings.figures["risk"] = _figure(question, answers, curves)

    findings.verdict.append(f"The feeder was filled with {asked}.")
    findings.verdict += [_sentence(question, answer) for answer in answers]
    findings.verdict += _ranking([answer for answer in answers if answer.policy not in question.clairvoyant], question)


def _number(size: int | None) -> float:
    return nan if size is None else size


def _high(question: Question, answer: Answer) -> float:
    """An interval that reaches the largest size is open."""
    return inf if answer.high == question.sizes[-1] else _number(answer.high)


def _capacity_row(question: Question, answer: Answer) -> dict[str, Any]:
    row = {
        "policy": answer.policy,
        "capacity": _number(answer.capacity),
        "low": _number(answer.low),
        "high": _high(question, answer),
        "capacity_kw": _number(answer.capacity) * question.table.device_kw,
        "limited_by": answer.binding.limit,
        "where": answer.binding.place,
        "runs": answer.runs,
    }
    if question.clairvoyant:
        row["clairvoyant"] = answer.policy in question.clairvoyant
    return row


def _curve_rows(question: Question, answer: Answer) -> list[dict[str, Any]]:
    rows = []
    for point in answer.curve:
        chance = point.broken / point.replications
        low, high = risk_interval(chance, min(question.standard.independent_trials, point.replications))
        chances = {"risk": chance, "ci_low": float(low), "ci_high": float(high)}
        risks = {name: question.risk.in_period(value, question.days) for name, value in chances.items()}
        rows.append({"policy": answer.policy} | point._asdict() | risks)
    return rows


def _sentence(question: Question, answer: Answer) -> str:
    name = f"{answer.policy} (clairvoyant)" if answer.policy in question.clairvoyant else answer.policy
    if answer.capacity is None:
        cause = f"it {answer.fault.text}" if answer.fault else f"the risk is too high, from {_words(answer.binding)}"
        noise = "" if answer.high is None else f" That is within the noise: {_interval(question, answer)}."
        return f"{name} hosts none. Even without these {question.noun}, {cause}.{noise}"
    interval = _interval(question, answer)
    if answer.next_size is None:
        return f"{name} meets no limit up to {answer.capacity:,}, the largest size ({interval})."
    # With too few replications for the estimate to allow even one to break, it can only err high.
    is_coarse = question.standard.most_broken(question.standard.replications).capacity == 0 and answer.low is None
    amount = f"perhaps {answer.capacity:,}, and perhaps far fewer" if is_coarse else f"{answer.capacity:,}"
    hosts = f"{name} hosts {amount} ({interval})."
    if answer.fault:
        return f"{hosts} With {answer.next_size:,} it {answer.fault.text}."
    return (
        f"{hosts} The limit is {_words(answer.binding)}, "
        f"in {answer.breaches[answer.binding]} of the {answer.broken} replications that break first."
    )


def _words(breach: Breach) -> str:
    if not breach.place:
        return breach.limit
    return f"overload of {breach.place}" if breach.limit == "overload" else f"{breach.limit} at bus {breach.place}"


def _interval(question: Question, answer: Answer) -> str:
    is_open = _high(question, answer) == inf
    if answer.low is None:
        return "no size is assured" if is_open else f"at most {answer.high:,}, and no size is assured"
    return f"at least {answer.low:,} are assured" if is_open else f"95 % interval {answer.low:,} to {answer.high:,}"


def _ranking(rivals: list[Answer], question: Question) -> list[str]:
    hosting = [answer for answer in rivals if answer.capacity is not None]
    if len(rivals) < 2 or not hosting:
        return []
    best = max(hosting, key=lambda answer: (answer.capacity, answer.low or 0))
    floor = -1 if best.low is None else best.low
    close = [other.policy for other in rivals if other is not best and _high(question, other) >= floor]
    if close:
        return [f"No policy clearly hosts the most: the interval of {best.policy} overlaps with {', '.join(close)}."]
    return [f"{best.policy} hosts the most, and its interval lies above all others."]


def _figure(question: Question, answers: list[Answer], curves: pd.DataFrame) -> Figure:
    caption = (
        f"The risk against the number of {question.noun}, with 95 % intervals. Hollow marks rest on fewer "
        "replications. On the right, a thick bar is the interval of a policy's capacity, and its mark the estimate"
    )
    figure, (whole, near) = style.panels(caption, 2, height=3.4)
    accepted = question.risk.share
    for number, answer in enumerate(answers):
        colour = style.colour(number)
        look = style.line(number) | style.mark(number)
        own = curves[curves["policy"] == answer.policy]
        is_full = own["replications"] == question.standard.replications
        full = own[is_full]
        few = own[~is_full]
        for axes in (whole, near):
            axes.plot(full["size"], full["risk"], markersize=3, label=style.wrapped(answer.policy), **look)
            axes.fill_between(full["size"], full["ci_low"], full["ci_high"], color=colour, alpha=0.15, linewidth=0)
        whole.plot(few["size"], few["risk"], linestyle="", fillstyle="none", markersize=5, **style.mark(number))
        whole.vlines(few["size"], few["ci_low"], few["ci_high"], color=colour, alpha=0.3)
        if answer.capacity is not None:
            height = accepted * (1 + 0.12 * number)  # so that intervals that overlap can be told apart
            ends = [answer.low or 0, min(answer.high or 0, own["size"].max())]
            near.plot(ends, [height, height], color=colour, linewidth=3, solid_capstyle="butt")
            near.plot(answer.capacity, height, markersize=8, markeredgecolor="white", **style.mark(number))
    period = "a year" if question.risk.period == "year" else period_words(question.days)
    for axes, title, top in ((whole, "all sizes", 1.02), (near, "near the accepted risk", min(4 * accepted, 1.02))):
        axes.axhline(accepted, label="accepted risk", **style.LIMIT)
        style.count_along(axes)
        axes.set_ylim(-0.02 * top, top)
        axes.yaxis.set_major_formatter(PercentFormatter(1, symbol=""))
        style.label(axes, f"number of {question.noun}", f"chance of a violation in {period}, %", title)
    style.legend(figure)
    return figure
