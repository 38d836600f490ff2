"""The commands and their flags, from the command line's own definitions."""

from typing import Any, get_args, get_type_hints

from typer.main import get_command

from cosim.cli.main import app
from generating.markdown import one_line, paragraphs, table


def command(name: str) -> str:
    """The usage of one command, and every argument and flag that it takes."""
    found = get_command(app).commands[name]
    arguments = [one.metavar for one in found.params if _is_argument(one)]
    usage = " ".join(["cosim", name, *arguments, "[FLAGS]"])
    types = get_type_hints(found.callback)
    rows = [(f"`{_spelling(one, types[one.name])}`", _meaning(one)) for one in found.params]
    return paragraphs(f"`{usage}`", one_line(found.help), table(["argument or flag", "meaning"], rows))


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _spelling(parameter: Any, annotation: Any) -> str:
    if _is_argument(parameter):
        return parameter.metavar
    flag = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return flag
    placeholder = "N" if int in (annotation, *get_args(annotation)) else "X"
    choices = (parameter.metavar or placeholder).split("|")  # a bar would end the table's cell
    return "` or `".join(f"{flag} {choice}" for choice in choices)


def _meaning(parameter: Any) -> str:
    if parameter.default is None or parameter.default is False:
        return parameter.help
    return f"{parameter.help} Default: {parameter.default}."
