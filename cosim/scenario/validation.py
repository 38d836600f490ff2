"""Turn pydantic's findings into messages that name the place and the cure."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, PydanticUndefinedAnnotation, ValidationError
from pydantic_core import ErrorDetails

from cosim.errors import InputError, suggestion

_MOST_SHOWN = 8


def validate[Model: BaseModel](
    model: type[Model], document: Any, source: str, prefix: Sequence[str | int] = ()
) -> Model:
    """The checked model of a document, or an InputError that says what to change."""
    try:
        model.model_rebuild()
        return model.model_validate(document)
    except PydanticUndefinedAnnotation as error:
        raise InputError(
            f"{source}: the settings of {model.__name__} use the type {error.name}, which is not known when the "
            "program runs. Import it outside `if TYPE_CHECKING`."
        ) from None
    except ValidationError as error:
        raise InputError(explain(error, model, source, prefix)) from None


def explain(error: ValidationError, model: type, source: str, prefix: Sequence[str | int] = ()) -> str:
    """A line for each of pydantic's findings."""
    findings = error.errors()
    lines = []
    for finding in findings[:_MOST_SHOWN]:
        place = _place([*prefix, *finding["loc"]])
        lines.append(f"{source}: {place}{': ' if place else ''}{_problem(finding, model)}")
    if len(findings) > _MOST_SHOWN:
        lines.append(f"... and {len(findings) - _MOST_SHOWN} more.")
    return "\n".join(lines)


def _place(location: Sequence[str | int]) -> str:
    parts = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in location if not _is_tag(part)]
    return "".join(parts).removeprefix(".")


def _is_tag(part: str | int) -> bool:
    return isinstance(part, str) and part.startswith("(")


def _problem(finding: ErrorDetails, model: type) -> str:
    kind = finding["type"]
    given = finding["input"]
    message = finding["msg"]
    if kind in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"unknown key. {suggestion(str(finding['loc'][-1]), _keys(model, finding['loc'][:-1]))}"
    if kind == "missing":
        return "this is required. Add it."
    if kind == "value_error":
        message = message.removeprefix("Value error, ")
        return message if message.endswith((".", "?")) else f"{message}."
    if kind == "literal_error":
        choices = re.findall(r"[\w.-]+|(?<='),(?=')", finding["ctx"]["expected"].replace(" or ", " "))
        if isinstance(given, str) and given in choices:
            return f"write {given} without quotes."
        return f"{given!r} is not allowed. {suggestion(str(given), choices)}"
    if kind == "list_type" and isinstance(given, dict):
        return f"this is a list of tables. Write [[{finding['loc'][-1]}]], with double brackets."
    if kind in ("model_type", "dict_type"):
        return f"should be a table of keys, not {given!r:.60}."
    return f"{re.sub('^(Input|List|Tuple|String) ', '', message)}. It is {given!r:.60}."


def _keys(model: Any, location: Sequence[str | int]) -> list[str]:
    """The keys that are valid in the table at `location`."""
    candidates = [model]
    for part in location:
        if _is_tag(part):
            tagged = [c for c in candidates if "kind" in c.__pydantic_fields__]
            candidates = [c for c in tagged if f"({c.__pydantic_fields__['kind'].default})" == part] or candidates
        elif field := candidates[0].__pydantic_fields__.get(part):
            candidates = list(models_in(field.annotation)) or candidates
    return list(candidates[0].__pydantic_fields__)


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The tables that a field's type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)
