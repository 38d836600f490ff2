"""Turn the names and objects that a user gives into policies."""

import copy
import inspect
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pydantic import ValidationError

from cosim import plugins
from cosim.agents.clock import EVENTS
from cosim.errors import InputError, located, suggestion
from cosim.forecasting.base import Forecaster
from cosim.forecasting.catalogue import make_forecaster
from cosim.optimisation.site import Site
from cosim.policies.base import FunctionPolicy, Policy
from cosim.policies.built_in import BUILT_IN, is_batched
from cosim.policies.promises import promises_of
from cosim.scenario.schema import PolicySpec
from cosim.scenario.validation import explain

ENTRY_POINTS = "cosim.policies"
_FMU_POLICY = "cosim.coupling.fmi.policy:FmuPolicy"


@dataclass(frozen=True)
class Contender:
    """A named policy that has never run. Each replication gets its own copy."""

    name: str
    reference: str
    """How it was asked for, or its name if it was given as an object."""
    template: Policy
    wake_on: int
    clairvoyant: bool
    offers_reserve: bool = False
    by_name: bool = False
    promises: Mapping[str, float] = field(default_factory=dict)
    batched: bool = False
    forecaster: Forecaster | None = None
    """For a scenario that names none."""

    def checked(self, site: Site) -> Contender:
        """Try `before_run` on a copy, to refuse a site before anything runs, and take over what it declares there."""
        if not _prepares(self.template):
            return self
        policy = self.ready(site)
        return replace(self, wake_on=_events_of(self.name, policy), promises=promises_of(self.name, policy))

    def ready(self, site: Site) -> Policy:
        """A fresh copy that has been told of the site."""
        policy = self.fresh()
        if not _prepares(policy):
            return policy
        with located(f"policy.{self.name}"):
            try:
                policy.before_run(site)
            except InputError:
                raise
            except Exception as error:
                frame = traceback.extract_tb(error.__traceback__)[:2][-1]
                place = f"{frame.filename}, line {frame.lineno}"
                raise InputError(f"before_run raised {type(error).__name__}: {error} ({place})") from error
        return policy

    def with_function(self, decide: Callable[[Any], Any], batched: bool = False) -> Contender:
        """The same contender, answered by a function."""
        return replace(self, template=FunctionPolicy(decide), batched=batched)

    def fresh(self) -> Policy:
        return copy.deepcopy(self.template)


def _prepares(policy: Any) -> bool:
    """Whether it has a `before_run(site)` of its own. It need not be a `Policy`.

    A method of that name with other parameters is not the hook, and is left alone.
    """
    hook = getattr(policy, "before_run", None)
    if not callable(hook) or getattr(hook, "__func__", None) is Policy.before_run:
        return False
    return list(plugins.signature_of(hook).parameters)[:1] == ["site"]


def _events_of(name: str, policy: Any) -> int:
    """The bits of its `wake_on`."""
    given = getattr(policy, "wake_on", ())
    events = {given} if isinstance(given, str) else set(given)
    unknown = sorted(map(str, events - EVENTS.keys()))
    if unknown:
        raise InputError(
            f"Policy '{name}': wake_on: there is no event '{unknown[0]}'. {suggestion(unknown[0], EVENTS)}"
        )
    return sum(EVENTS[event] for event in events)


def named(given: Any) -> list[tuple[str, Any]]:
    """Each policy as it was given, with its name in the results."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    return list(given.items()) if isinstance(given, Mapping) else [(_name_of(item), item) for item in given]


def resolve(given: Iterable[Any] | Mapping[str, Any], tables: Mapping[str, PolicySpec], source: str) -> list[Contender]:
    """Build and check each policy, with the options of its table in the scenario."""
    pairs = named(given)
    names = [name for name, _ in pairs]
    if not names:
        raise InputError("No policy is given. Name at least one, such as 'uncontrolled'.")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two policies are called '{name}'. Drop one, or give each a name of its own.")
    known = [*BUILT_IN, *names]
    for name, table in tables.items():
        if table.use is None and name not in known and name not in plugins.installed(ENTRY_POINTS):
            raise InputError(f"{source}: policy.{name}: no policy has this name. {suggestion(name, known)}")
    return [
        _contender(name, item if isinstance(item, str) else None, _build(name, item, tables, source))
        for name, item in pairs
    ]


def _name_of(item: Any) -> str:
    if isinstance(item, str):
        if item.endswith(".toml") or plugins.is_fmu(item):
            return Path(item).stem
        return place[1] if (place := plugins.split_reference(item)) else item
    name = getattr(item, "name", None)
    return name if isinstance(name, str) else getattr(item, "__name__", type(item).__name__)


def _build(name: str, item: Any, tables: Mapping[str, PolicySpec], source: str) -> Any:
    key = item if isinstance(item, str) and item in tables else name
    table = tables.get(key, PolicySpec())
    options = table.model_extra or {}
    if isinstance(item, str):
        reference = table.use if table.use and item == key else item
        if plugins.is_fmu(reference):
            return _made(resolve_name(_FMU_POLICY), (reference,), options, source, key)
        if reference.endswith(".toml"):
            reference, options = "fuzzy", options | {"file": reference}
        with located(f"{source}: policy"):
            item = BUILT_IN.get(reference) or plugins.load(reference, ENTRY_POINTS, dict.fromkeys([*BUILT_IN, *tables]))
    if not inspect.isclass(item) and hasattr(item, "to_skfuzzy"):  # a FuzzyController, whose layer lies above
        fuzzy: Any = BUILT_IN["fuzzy"]
        item = fuzzy.running(item)
    if not inspect.isclass(item):
        if options:
            raise InputError(f"{source}: policy.{key}: only a class takes options. Remove the table.")
        return item
    return _made(item, (), options, source, key)


def _made(kind: type, arguments: tuple[Any, ...], options: dict[str, Any], source: str, key: str) -> Any:
    try:
        return kind(*arguments, **options)
    except ValidationError as error:
        raise InputError(explain(error, getattr(kind, "options_type", kind), source, ("policy", key))) from None
    except InputError as error:
        raise InputError(f"{source}: policy.{key}: {error}") from error.__cause__
    except Exception as error:
        raise InputError(f"{source}: policy.{key}: it cannot be made with the options {options}: {error}") from error


def _contender(name: str, reference: str | None, policy: Any) -> Contender:
    wake_on = _events_of(name, policy)
    clairvoyant, offers = (bool(getattr(policy, flag, False)) for flag in ("clairvoyant", "offers_reserve"))
    promises = promises_of(name, policy)
    batched = is_batched(policy)
    forecaster_name = getattr(policy, "default_forecaster", None)
    with located(f"Policy '{name}': default_forecaster"):
        forecaster = make_forecaster(forecaster_name, {}) if isinstance(forecaster_name, str) else None
    if not hasattr(policy, "decide"):
        if not callable(policy):
            raise InputError(f"Policy '{name}' has no method decide(view). Subclass cosim.Policy and add it.")
        policy = FunctionPolicy(policy)
    contender = Contender(
        name,
        reference or name,
        policy,
        wake_on,
        clairvoyant,
        offers,
        bool(reference),
        promises,
        batched,
        forecaster,
    )
    try:
        contender.fresh()
    except Exception as error:
        raise InputError(
            f"Policy '{name}' cannot be copied for each replication ({error}). Open files and connections in decide."
        ) from error
    return contender
