"""The scenario's tables [metrics.NAME]."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, PlainValidator

from cosim import plugins
from cosim.errors import InputError
from cosim.foundation.spec import Spec

Metrics = Iterable[Any] | Mapping[str, Any] | Callable[..., Any] | None


def _text_or_function(use: Any) -> Any:
    if not (isinstance(use, str) or callable(use)):
        raise ValueError(f"give file.py:name, an entry point or a function, not {use!r:.60}")
    return use


def _as_text(use: Any) -> str:
    """The brackets keep a function's name from ever being taken for an entry point."""
    return use if isinstance(use, str) else f"<function {_name_of(use)}>"


class MetricSpec(Spec):
    """A metric of your own. The table's name is the metric's."""

    use: Annotated[Any, PlainValidator(_text_or_function), PlainSerializer(_as_text)]
    """Its function: `file.py:name`, an entry point in `cosim.metrics`, or in Python the function."""
    label: str = ""
    """Its heading in tables and figures. If omitted, its name."""
    unit: str = ""
    """`money` stands for the scenario's currency."""
    better: Literal["lower", "higher", "neither"] = "neither"
    """Which side a difference is called better on."""
    options: dict[str, Any] = Field({})
    """Keyword arguments for the function."""


def as_overrides(given: Metrics) -> dict[str, Any]:
    """The argument `metrics` of `cosim.run`, as changes to the scenario."""
    if given is None:
        return {}
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    pairs = given.items() if isinstance(given, Mapping) else [(_name_of(use), use) for use in given]
    changes: dict[str, Any] = {}
    names = set()
    for name, metric in pairs:
        check_spelling(name)
        if name in names:
            raise InputError(f"metrics: two are called '{name}'. Give a dict, with a name for each.")
        names.add(name)
        table = metric if isinstance(metric, Mapping) else {"use": metric}
        if not table:
            raise InputError(f"metrics.{name}: it is empty. Give its function as use.")
        changes |= {f"metrics.{name}.{key}": value for key, value in table.items()}
    return changes


def check_spelling(name: Any) -> None:
    """Refuse a name that could not be a column or a key."""
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(
            f"metrics: {name!r} cannot name a metric. Name it with letters, digits and underscores, as in evening_kwh."
        )


def _name_of(use: Any) -> str:
    if isinstance(use, str):
        place = plugins.split_reference(use)
        return place[1] if place else use
    return getattr(use, "__name__", type(use).__name__)
