"""All that was asked of one run: its policies, on one scenario or on each point of a sweep."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import pandapower as pp

from cosim.errors import InputError, located, suggestion
from cosim.foundation.once import reading_once
from cosim.foundation.shell import command_line, suits_every_shell
from cosim.networks.feeder import Feeder
from cosim.networks.names import THREE_PHASE
from cosim.networks.opendss.feeder import OpenDssFeeder
from cosim.networks.unbalanced.feeder import ThreePhaseFeeder
from cosim.networks.unbalanced.pandapower_feeder import UnbalancedFeeder
from cosim.policies.registry import resolve
from cosim.results.journal import Key
from cosim.results.metrics import METRICS, declared_in
from cosim.runs.limits import check_size
from cosim.scenario.documents import Source, anchor_paths
from cosim.scenario.loading import load_scenario
from cosim.scenario.schema import Scenario
from cosim.simulation.feeder_building import feeder_key, shared_feeder
from cosim.simulation.own_metrics import check_names
from cosim.simulation.plan import Plan
from cosim.simulation.preparation import make_plan

Policies = Iterable[Any] | Mapping[str, Any] | None
_MOST_POINTS = 2000


@dataclass(frozen=True)
class Point:
    """One point of a sweep, ready to run."""

    values: dict[str, Any]
    plan: Plan
    feeder: Feeder


@dataclass(frozen=True)
class Experiment:
    """Every point of a run, and the commands that would repeat it."""

    scenario: Scenario
    points: list[Point]
    source: str | None
    """The scenario's name or file, if the command line can repeat the run."""
    overrides: Mapping[str, Any]

    @property
    def policies(self) -> list[str]:
        return [contender.name for contender in self.points[0].plan.contenders]

    def check_swept_policies(self) -> None:
        running = {word for c in self.points[0].plan.contenders for word in (c.name, c.reference)}
        for key in self.scenario.sweep:
            if key.startswith("policy.") and not any(f"{key}.".startswith(f"policy.{name}.") for name in running):
                raise InputError(f"sweep: {key} belongs to a policy that is not in the run. Add it with --policy.")

    def command(self, replications: int | None = None, replay: int | None = None) -> str:
        """What repeats the whole run. A resumed one may hold more `replications` than were last asked for."""
        longer = replications not in (None, self.scenario.replications) and not self.scenario.precision.share
        return self._command(self.policies, {"replications": replications} if longer else {}, replay)

    def replay_command(self, key: Key, has_results: bool = True) -> str:
        """Without results to take the scenario from, a call in Python repeats the run's overrides."""
        return self._command([key.policy], self.points[key.point].values, key.replication, has_results)

    def _command(
        self, policies: list[str], changes: dict[str, Any], replay: int | None, has_results: bool = True
    ) -> str:
        contenders = [contender for contender in self.points[0].plan.contenders if contender.name in policies]
        by_name = all(isinstance(metric.use, str) for metric in self.scenario.metrics.values())
        ignored = () if replay is None else ("sweep", "precision", "replications")
        settings = {key: value for key, value in self.overrides.items() if not key.startswith(ignored)} | changes
        if self.source is not None and by_name and all(contender.by_name for contender in contenders):
            words = ["cosim", "run", self.source, *(word for c in contenders for word in ("--policy", c.reference))]
            words += [word for name, value in settings.items() for word in ("--set", f"{name}={_toml(value)}")]
            if replay is not None:
                words += ["--replay", str(replay)]
            if suits_every_shell(words):
                return command_line(words)
        listed = ", ".join(repr(c.reference) if c.by_name else f"<{c.name}>" for c in contenders)
        scenario = "results.scenario" if has_results else "<scenario>"
        overrides = changes if has_results else settings
        more = f", overrides={overrides}" if overrides else ""
        if replay is not None:
            more += f", replay={replay}"
        if not by_name:
            functions = (f"{name!r}: <{name}>" for name, m in self.scenario.metrics.items() if callable(m.use))
            more += f", metrics={{{', '.join(functions)}}}"
        return f"cosim.run({scenario}, policies=[{listed}]{more})"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list | tuple) else json.dumps(value, default=str)


def given_network(
    network: Feeder | pp.pandapowerNet | None, overrides: Mapping[str, Any]
) -> tuple[pp.pandapowerNet | None, dict[str, Any]]:
    """The arguments of `prepare` for a user's network. A feeder whose `net` is only a layout is named."""
    if isinstance(network, ThreePhaseFeeder):
        return None, {"network.feeder": THREE_PHASE, **overrides}
    if isinstance(network, OpenDssFeeder):
        return None, {"network.feeder": str(network._master), **overrides}
    if isinstance(network, UnbalancedFeeder):
        return network.net, {"network.unbalanced": True, **overrides}
    return network.net if isinstance(network, Feeder) else network, dict(overrides)


def prepare(
    given: Source, policies: Policies, overrides: Mapping[str, Any], net: pp.pandapowerNet | None = None
) -> Experiment:
    """Every point is checked before any runs."""
    scenario, source = load_scenario(given, overrides)
    chosen = scenario.policies if policies is None else policies
    chosen = chosen if isinstance(chosen, str | Mapping) or not isinstance(chosen, Iterable) else list(chosen)
    contenders = resolve(chosen, scenario.policy, source)
    count = prod(map(len, scenario.sweep.values()))
    if count > _MOST_POINTS:
        raise InputError(
            f"{source}: sweep: it has {count:,} points, and the limit is {_MOST_POINTS:,}. Give fewer values."
        )
    with located(source):
        _check_metrics(scenario)
    replications = scenario.precision.max_replications if scenario.precision.share else scenario.replications
    sizes = [count * len(contenders) * n for n in (replications, min(replications, scenario.output.trace_replications))]

    def as_run(checked: Scenario) -> Scenario:
        references = anchor_paths([contender.reference for contender in contenders], Path.cwd(), "policies")
        network = checked.network if net is None else checked.network.model_copy(update={"feeder": "(given)"})
        return checked.model_copy(update={"policies": references, "network": network})

    points = []
    feeders = dict[Any, Feeder]()
    for combination in product(*scenario.sweep.values()):
        values = dict(zip(scenario.sweep, combination, strict=True))
        own = as_run(load_scenario(given, {**overrides, **values, "sweep": {}})[0] if values else scenario)
        with located(source):
            check_size(own, *sizes)
        network = feeder_key(own.network)
        if network not in feeders:
            with located(f"{source}: network.feeder"):
                feeders[network] = shared_feeder(own.network, net)
        entrants = resolve(chosen, own.policy, source) if values else contenders
        with located(source):
            check_size(own, sizes[0], sizes[1], len(feeders[network].bus_names))
            points.append(Point(values, make_plan(own, feeders[network], entrants), feeders[network]))
    return Experiment(
        as_run(scenario), points, None if isinstance(given, Mapping) or net is not None else source, overrides
    )


def _check_metrics(scenario: Scenario) -> None:
    check_names(scenario)
    known = METRICS | declared_in(scenario.model_dump(include={"metrics"}))
    asked = scenario.requirements
    named = {"precision.metric": scenario.precision.metric}
    named |= {f"requirements.{place}": metric for place, metric in asked.metrics.items()}
    for place, metric in named.items():
        if metric not in known:
            raise InputError(f"{place}: it is not known. {suggestion(metric, known)}")
    if known[asked.minimise].better == "higher":
        raise InputError(f"requirements.minimise: more {asked.minimise} is better. Put it under at_least instead.")
    for metric in asked.no_worse_on:
        if known[metric].better == "neither":
            raise InputError(f"requirements.no_worse_on: {metric} has no better side. Give it at_most or at_least.")


@reading_once()
def prepare_run(given: Source, policies: Policies, overrides: Mapping[str, Any]) -> tuple[Plan, Feeder]:
    """The plan and the feeder of a scenario without a sweep."""
    point = prepare(given, policies, overrides).points[0]
    return point.plan, point.feeder
