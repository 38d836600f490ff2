"""Vet the values of a command: fill in variables, find data files, and leave out what writes or loads."""

import re
from collections.abc import Iterable

from cosim.networks.flow import NetworkError
from cosim.networks.opendss import vocabulary
from cosim.networks.opendss.paths import Files, is_plain_text
from cosim.networks.opendss.skipped import Reason, Skipped
from cosim.networks.opendss.tokens import Setting, joined, split

_VARIABLE = re.compile(r"""(?<![^\s,|=(\[{"'])@[^\s,|=.^)\]}"']+""")
_MOST_CHARACTERS_IN_A_VARIABLE = 1_000_000
_ARRAY_FILES = vocabulary.Names("kind of file for an array", "file dblfile sngfile")
_ARRAY_FILE_OPTIONS = vocabulary.Names("option of an array's file", "column header")
_BINARY_FILES = ("dblfile", "sngfile")


class Values:
    """Turns the values that a script gives into those that OpenDSS is sent."""

    def __init__(self, files: Files, skipped: Skipped) -> None:
        self._files = files
        self._skipped = skipped
        self._variables: dict[str, str] = {}

    def define(self, settings: Iterable[Setting]) -> None:
        """Carry out `var`. A name without a value only asks to see it."""
        for name, value in settings:
            if not name:
                continue
            if not name.startswith("@"):
                raise NetworkError(f"the name of a variable starts with @. Write @{name}.")
            filled = self.filled(value)
            if len(filled) > _MOST_CHARACTERS_IN_A_VARIABLE:
                raise NetworkError(f"the value of {name} is too long. Put its numbers in a file.")
            self._variables[name.lower()] = filled

    def filled(self, value: str) -> str:
        """The value with its variables replaced. OpenDSS is left none to replace."""
        if "@" not in value:
            return value
        return _VARIABLE.sub(self._value_of, value)

    def _value_of(self, variable: re.Match[str]) -> str:
        name = variable.group()
        if name.lower() not in self._variables:
            raise NetworkError(f"the variable {name} has no value. Give it one first, with var {name}=...")
        return self._variables[name.lower()]

    def plain(self, value: str) -> str:
        """A name or a number. OpenDSS pastes some into commands of its own, where an equals sign would set more."""
        filled = self.filled(value)
        if "=" in filled:
            raise NetworkError(f"'{filled:.60}' holds an equals sign. Check its quotes and brackets.")
        return filled

    def plain_or_from_file(self, value: str) -> str:
        """A plain value, or an array that names its file, such as `file=day.csv column=2 header=yes`."""
        if "=" not in self.filled(value):
            return self.plain(value)
        source, *options = split(self.filled(value)) or [Setting("", "")]
        if not source.name:
            return self.plain(value)
        kind = _ARRAY_FILES.full(source.name)
        settings = [Setting(kind, self._data_file(kind, source.value))]
        for name, given in _ARRAY_FILE_OPTIONS.named(options):
            settings.append(Setting(name, self.plain(given)))
        return joined(settings)

    def properties(self, kind: str, settings: Iterable[Setting]) -> list[Setting]:
        """The properties of an object of the class `kind` that may be sent, under their full names."""
        kept = []
        for name, value in vocabulary.PROPERTIES[kind].named(settings):
            vetted = self._property(kind, name, value)
            if vetted is not None:
                kept.append(Setting(name, vetted))
        return kept

    def _property(self, kind: str, name: str, value: str) -> str | None:
        if name in vocabulary.FILE_PROPERTIES:
            return self._data_file(name, self.filled(value))
        if name == "action":
            return self._action(kind, self.plain(value))
        if name == "usermodel":
            if self.filled(value).strip().lower() != "none":
                raise NetworkError(
                    f"UserModel would load the library '{value}', and loading a circuit runs no code. "
                    f"Remove it, and describe the {kind} with one of OpenDSS's own models."
                )
        elif name in vocabulary.DYNAMICS_PROPERTIES:
            self._skipped.add(Reason.DYNAMICS, name)
        elif name in vocabulary.TRACE_PROPERTIES:
            self._skipped.add(Reason.WRITING, name)
        elif name == "memorymapping":
            self._skipped.add(Reason.NO_EFFECT, name)
        else:
            return self.plain_or_from_file(value)
        return None

    def _action(self, kind: str, value: str) -> str | None:
        for action in vocabulary.ACTIONS.get(kind, ()):
            if action[0] == value[:1].lower():
                return action
        self._skipped.add(Reason.WRITING, f"action={value:.20}")
        return None

    def _data_file(self, kind: str, written: str) -> str:
        path = self._files.file(written)
        if kind not in _BINARY_FILES and not is_plain_text(path):
            raise NetworkError(
                f"{path} has a byte-order mark or is UTF-16, which OpenDSS misreads. "
                "Save it as plain CSV, or as UTF-8 without a mark."
            )
        return str(path)
