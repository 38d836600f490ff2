"""Find a user's policy, agent, metric or study, given as `file.py:Name` or as an entry point."""

import hashlib
import inspect
import sys
import types
from annotationlib import Format
from collections.abc import Callable, Iterable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import cloudpickle

from cosim.errors import InputError, suggestion
from cosim.foundation.system import why_unreadable


def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points of a group, by name."""
    return {entry.name: entry for entry in entry_points(group=group)}


def split_reference(reference: str) -> tuple[Path, str] | None:
    """The file and the name in `file.py:Name`, or None for any other text."""
    file, _, name = reference.rpartition(":")
    return (Path(file), name) if file.endswith(".py") else None


def is_fmu(reference: object) -> bool:
    """Whether it names the file of an FMU."""
    return isinstance(reference, str | Path) and str(reference).lower().endswith(".fmu")


def load(reference: str, group: str, built_in: Iterable[str] = ()) -> Any:
    """The object that a reference names. `built_in` only adds to the suggestions in an error."""
    if reference.endswith(".py"):
        raise InputError(f"'{reference}' names only a file. Add the class or function: '{reference}:Name'.")
    place = split_reference(reference)
    if place:
        return _from_file(*place)
    entries = installed(group)
    if reference not in entries:
        choices = [*built_in, *entries]
        offer = f"{suggestion(reference, choices)} " if choices else ""
        raise InputError(f"'{reference}' is not known. {offer}Your own is given as file.py:Name.")
    try:
        return entries[reference].load()
    except Exception as error:
        raise InputError(f"The entry point '{reference}' failed to load: {error!r}. Reinstall it.") from error


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """Its annotations may name types that only a type checker imports."""
    return inspect.signature(function, annotation_format=Format.FORWARDREF)


def _from_file(path: Path, name: str) -> Any:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(why_unreadable(error, path)) from error
    # A name of its own keeps a user's `agents.py` or `random.py` from replacing another module.
    module_name = "_cosim_user_" + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]
    if module_name not in sys.modules:
        module = sys.modules[module_name] = types.ModuleType(module_name)
        module.__file__ = str(path.resolve())
        folder = str(path.resolve().parent)
        if folder not in sys.path:
            sys.path.append(folder)
        try:
            exec(compile(source, module.__file__, "exec"), vars(module))
        except Exception as error:
            del sys.modules[module_name]
            raise InputError(f"{path} failed on import: {type(error).__name__}: {error}") from error
        cloudpickle.register_pickle_by_value(module)
    members = vars(sys.modules[module_name])
    if name not in members:
        own = [key for key, value in members.items() if getattr(value, "__module__", None) == module_name]
        raise InputError(f"{path} defines no '{name}'. {suggestion(name, own)}")
    return members[name]
