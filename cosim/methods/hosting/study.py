"""The most vehicles, PV or heat pumps that each policy can host at a stated risk."""

from dataclasses import replace
from functools import partial

from cosim.errors import InputError
from cosim.methods.hosting import caveats
from cosim.methods.hosting.answers import Answer
from cosim.methods.hosting.growth import Growth, Table
from cosim.methods.hosting.reporting import Question, report
from cosim.methods.hosting.search import Search, Standard
from cosim.methods.hosting.service import Service
from cosim.methods.hosting.settings import MOST_REPLICATIONS, Settings
from cosim.methods.hosting.trials import Case, Trials, play
from cosim.methods.job import Job
from cosim.methods.plans import plan_for
from cosim.policies.registry import resolve
from cosim.policies.simple import Uncontrolled
from cosim.report.findings import Findings
from cosim.results.hosting import Risk, period_words
from cosim.results.sampling import Sampling
from cosim.runs import memory
from cosim.runs.monte_carlo import record_of
from cosim.runs.workers import Workers
from cosim.scenario.schema import Scenario
from cosim.simulation.plan import Plan
from cosim.simulation.preparation import notices

_YARDSTICK = "uncontrolled, as the yardstick"


def run(job: Job, settings: Settings) -> Findings:
    """The study `hosting`."""
    scenario = job.scenario
    table = Table.chosen(scenario, settings.devices)
    risk = Risk(settings.risk, settings.period)
    count = _replications(scenario, settings, risk)
    own_metrics = sorted(set(scenario.requirements.metrics.values()) & set(scenario.metrics))
    if own_metrics:
        raise InputError(f"requirements: this study does not compute your own metric '{own_metrics[0]}'. Remove it.")
    feeder = job.feeder()
    output = scenario.output.model_copy(update={"trace_replications": 0})
    plan = plan_for(job, feeder, scenario.policies, replications=count, output=output)
    policies = plan.contenders
    plan, yardstick = _with_yardstick(plan)
    growth = Growth.of(plan, table, feeder.net.bus.index, settings.most_per_bus)

    sampling = Sampling(plan.scenario.model_dump(), record_of(plan, range(count)))
    weeks = sampling.weeks(range(count))
    standard = Standard(risk.in_replication(scenario.days), count, weeks.independent_trials if weeks else count)
    clairvoyant = [policy.name for policy in policies if policy.clairvoyant]
    question = Question(table, risk, scenario.days, standard, settings.sizes(growth.room), clairvoyant)
    if len(question.sizes) < 2:
        raise InputError(f"study.step: the buses have room for only {growth.room} devices. Lower it.")

    with Workers(play, growth, memory.fit([plan], job.workers, 1).workers) as workers:
        trials = Trials(workers, job.progress)
        curtailed_share = settings.curtailed_share if table.kind == "pv" else None
        service = Service(trials, plan.scenario, sampling, yardstick, curtailed_share)
        answers = [_search(policy.name, question, trials, service) for policy in policies]

    findings = Findings(f"{scenario.name}: hosting capacity")
    report(findings, question, answers)
    findings.notices += feeder._notices + notices(plan)
    findings.notices += caveats.on_the_question(scenario, question, growth)
    if weeks is None:
        findings.notices += sampling.record_sentences(None)
    findings.notices += caveats.on_the_runs(answers, trials)
    findings.notices += caveats.from_the_referee(feeder, growth, answers, trials)
    return findings


def _replications(scenario: Scenario, settings: Settings, risk: Risk) -> int:
    if settings.replications:
        return settings.replications
    count = max(scenario.replications, int(risk.replications_to_assure(scenario.days)), 2)
    if count > MOST_REPLICATIONS:
        raise InputError(
            f"study.risk: it would take {count:,} replications of {period_words(scenario.days)}, and the limit is "
            f"{MOST_REPLICATIONS:,}. Raise days or the risk, or set study.replications."
        )
    return count


def _with_yardstick(plan: Plan) -> tuple[Plan, str]:
    """A plan that can run `uncontrolled`, and its name there."""
    for contender in plan.contenders:
        if type(contender.template) is Uncontrolled:
            return plan, contender.name
    added = resolve({_YARDSTICK: Uncontrolled()}, {}, "policies")
    return replace(plan, contenders=[*plan.contenders, *added]), _YARDSTICK


def _search(policy: str, question: Question, trials: Trials, service: Service) -> Answer:
    def breaks(pairs: list[tuple[int, int]]) -> list[bool]:
        played = trials.of([Case(policy, *pair) for pair in pairs])
        if played and played[0].failure and not search.runs and all(trial.failure for trial in played):
            raise played[0].failure
        return [bool(trial.breaches) for trial in played]

    search = Search(question.sizes, question.standard, breaks, partial(service.grade, policy))
    bounds = search.run(question.table.spec.devices)
    return Answer.of(policy, search, bounds, trials, service)
