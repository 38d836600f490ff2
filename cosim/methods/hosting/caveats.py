"""The notices of a search for hosting capacity."""

from cosim.methods.hosting.answers import Answer
from cosim.methods.hosting.growth import Growth
from cosim.methods.hosting.reporting import Question
from cosim.methods.hosting.trials import Case, Trials, outcome_of
from cosim.networks.feeder import Feeder
from cosim.results.hosting import YEAR_DAYS, period_words
from cosim.results.journal import Key
from cosim.scenario.schema import Scenario
from cosim.simulation.referee import Referee

_ABOUT_A_YEAR_DAYS = 364


def on_the_question(scenario: Scenario, question: Question, growth: Growth) -> list[str]:
    """What the settings allow one to conclude. `scenario` is as the user gave it."""
    plan = growth.base
    found = []
    risk = question.risk
    days = scenario.days
    count = question.standard.replications
    needed = risk.replications_to_assure(days)
    if count < needed:
        found.append(
            f"{count:,} replications cannot assure so low a risk, so the true capacity may be much smaller. "
            f"That takes at least {needed:,} of {period_words(days)}."
        )
    elif question.standard.independent_trials < needed:
        found.append(
            f"The measured weeks fill only {question.standard.independent_trials:.0f} independent replications, too "
            "few to assure so low a risk. Give longer series, or set output.these_weeks_only."
        )
    if count != scenario.replications and "replications" not in (scenario.study or {}):
        found.append(
            f"It took {count:,} replications to be able to assure the risk. To choose, set study.replications."
        )
    if days < _ABOUT_A_YEAR_DAYS and risk.period == "year":
        found.append(
            f"A year is taken as {YEAR_DAYS / days:.3g} replications, each with places of its own. Real devices stay "
            "put, so this overstates the yearly risk, and understates the capacity. Set days = 365 to avoid that."
        )
        if plan.calendar.mondays is None:
            found.append(
                "Every replication covers the same days, which may not stand for a year. Set draw_weeks = true."
            )
    elif days < _ABOUT_A_YEAR_DAYS:
        found.append(
            f"A chance of {100 * risk.share:g} % in {period_words(days)} can be one of "
            f"{100 * risk.in_year(days):.4g} % in a year. "
            'To state the risk for a year, set study.period = "year".'
        )
    if not len(plan.grid.branch_names):
        found.append("No line or transformer has a rating, so only voltages limit the capacity.")
    if growth.room == question.sizes[-1]:
        found.append(f"With study.most_per_bus, the buses have room for {question.sizes[-1]:,} {question.noun}.")
    if scenario.sweep or scenario.output.model_fields_set & {"hosting_risk", "hosting_period"}:
        found.append("This study has its own sizes and risk. It leaves out [sweep] and the hosting keys of [output].")
    return found


def on_the_runs(answers: list[Answer], trials: Trials) -> list[str]:
    """Exceptions to the search's rule, failures, and what the policies had to say."""
    found = [
        f"Under {answer.policy}, {answer.exceptions:,} replication(s) broke a limit at one size and not at a larger "
        "one. So each size that decides its answer was run in full. "
        "A smaller size that was not run may have a higher risk."
        for answer in answers
        if answer.exceptions
    ]
    said: dict[tuple[str, str], str] = {}
    failures: dict[str, list[Exception]] = {}
    for case, trial in sorted(trials.done.items()):
        for subject, text in trial.notices.items():
            said.setdefault((case.policy, subject), f"{case.policy}, first at size {case.size:,}: {text}")
        if trial.failure:
            failures.setdefault(case.policy, []).append(trial.failure)
    found += [
        f"{policy} failed in {len(errors):,} run(s), which count as broken. {errors[0]}"
        for policy, errors in failures.items()
    ]
    return [*found, *said.values()]


def from_the_referee(feeder: Feeder, growth: Growth, answers: list[Answer], trials: Trials) -> list[str]:
    """Solve each policy's extreme steps in one replication at its capacity again, with the independent solver."""
    referee = Referee()
    for answer in answers:
        case = Case(answer.policy, answer.capacity or 0, 0)
        if trials.done[case].failure is None:
            referee.consider(feeder, Key(0, answer.policy, 0), outcome_of(growth, case).extremes)
    _, doubts = referee.judge(None)
    return doubts
