"""Users' metrics: find their functions before a run, and compute them when a replication ends."""

import copy
import inspect
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim import plugins
from cosim.agents.world import World
from cosim.errors import InputError, located
from cosim.foundation.arrays import Floats
from cosim.results.metrics import METRICS
from cosim.scenario.own_metrics import MetricSpec, check_spelling
from cosim.scenario.schema import Scenario
from cosim.simulation.replication import Replication

if TYPE_CHECKING:  # it imports pandapower, which a worker does not need
    from cosim.networks.feeder import Feeder

ENTRY_POINTS = "cosim.metrics"
_OTHER_COLUMNS = ("policy", "replication", "point", "verdict")


class MetricError(InputError):
    """It stops the run. Counted as a failed replication, it would rule out a policy that did nothing wrong."""


@dataclass(frozen=True)
class OwnMetrics:
    """The functions behind a scenario's own metrics."""

    functions: Mapping[str, partial[Any]] = field(default_factory=dict)
    """By the metric's name, with their options."""
    bus_names: tuple[str, ...] = ()
    branch_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, scenario: Scenario, feeder: Feeder) -> OwnMetrics:
        if not scenario.metrics:
            return cls()
        check_names(scenario)
        functions = {}
        for name, spec in scenario.metrics.items():
            with located(f"metrics.{name}"):
                functions[name] = _function(spec)
        return cls(functions, tuple(feeder.bus_names), tuple(branch.name for branch in feeder._branches))

    def values(
        self, scenario: Scenario, policy: str, world: World, columns: Mapping[str, Floats], built_in: dict[str, float]
    ) -> dict[str, float]:
        values = {}
        for name, function in self.functions.items():
            replication = Replication(scenario, world.timeline, columns, built_in, self.bus_names, self.branch_names)
            failed = f"Metric '{name}' failed in replication {world.chance.replication} of policy '{policy}'"
            values[name] = _number(_call(function, replication, failed), failed)
        return values


def check_names(scenario: Scenario) -> None:
    """Refuse a user's metric whose name is taken or unusable."""
    headings = {(metric.label, metric.unit): name for name, metric in METRICS.items()}
    for name, spec in scenario.metrics.items():
        check_spelling(name)
        if name in METRICS:
            raise InputError(f"metrics.{name}: a built-in metric has this name. Choose another.")
        if name in _OTHER_COLUMNS or name in scenario.sweep:
            raise InputError(f"metrics.{name}: a column of the results has this name. Choose another.")
        other = headings.setdefault((spec.label or name, spec.unit), name)
        if other != name:
            raise InputError(f"metrics.{name}: {other} has the same label and unit. Give it another label.")


def _function(spec: MetricSpec) -> partial[Any]:
    use = spec.use
    if isinstance(use, str) and use.startswith("<"):
        raise InputError(f"use: {use} was given in Python. Pass it again, in the metrics of cosim.run.")
    function = plugins.load(use, ENTRY_POINTS) if isinstance(use, str) else use
    if not callable(function) or inspect.isclass(function):
        raise InputError("use: it is not a function. Give one that takes a replication and returns a number.")
    try:
        plugins.signature_of(function).bind(None, **spec.options)
    except TypeError as error:
        raise InputError(f"it cannot be called with a replication and the options {spec.options}: {error}.") from None
    except ValueError:
        pass  # compiled code may have no signature
    return partial(function, **spec.options)


def _call(function: Callable[[Replication], Any], replication: Replication, failed: str) -> Any:
    try:
        # State that one replication left behind would make the next depend on the batches and the workers.
        return copy.deepcopy(function)(replication)
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[:2][-1]
        place = f"{frame.filename}, line {frame.lineno}"
        raise MetricError(f"{failed}: it raised {type(error).__name__}: {error} ({place})") from error


def _number(value: Any, failed: str) -> float:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 and value.dtype.kind in "biuf":
        value = np.nan if np.ma.is_masked(value) else value.item()
    if not isinstance(value, Real):
        shown = f"an array of shape {value.shape}" if getattr(value, "shape", ()) else f"{value!r:.60}"
        raise MetricError(f"{failed}: it returned {shown}. Return one number.")
    if not isfinite(value):
        raise MetricError(
            f"{failed}: it returned {value}. Return a finite number. Voltages, loadings and losses are NaN where they "
            "are unknown, as in a step without a solution: decide what such a step counts for."
        )
    return float(value)
