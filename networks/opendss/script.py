"""Read an OpenDSS script without running it.

A script can start programs, load libraries and write anywhere, and any name in it can be abbreviated. So OpenDSS never
sees the script. Each line is split and resolved here, and what builds the circuit is written anew: in full names, with
its object spelled out, and with nothing left for OpenDSS to look up.
"""

import os
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

from cosim.networks.flow import NetworkError
from cosim.networks.opendss import vocabulary
from cosim.networks.opendss.commands import Command, Script
from cosim.networks.opendss.paths import Files, MissingFileError, is_plain_text
from cosim.networks.opendss.properties import Values
from cosim.networks.opendss.skipped import Reason, Skipped
from cosim.networks.opendss.tokens import Setting, joined, quoted, split

MOST_LINES = 5_000_000
MOST_REDIRECTS = 50_000
MOST_DEPTH = 50
_SKIPPED_CLASSES = {"monitor": Reason.REPORT, "dynamicexp": Reason.DYNAMICS}
_SOURCE = "vsource.source"


class _PlacedError(NetworkError):
    """Its message already names the file and the line."""


def read_script(path: str | Path) -> Script:
    """The commands that build the circuit in a script, and in all the scripts that it redirects to."""
    master = Path(os.path.normpath(Path(path).absolute()))
    if not master.is_file():
        raise NetworkError(f"{path}: there is no such file. Give the path of the circuit's master script.")
    reader = _Reader(master)
    reader.read(master)
    if not any(command.target.startswith("circuit.") for command in reader.commands):
        raise NetworkError(f"{path}: it makes no circuit. Give the master script, which leads to a New Circuit.")
    return Script(tuple(reader.commands), reader.skipped.notices(), tuple(reader.files.found))


def _statements(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The numbered lines outside block comments. Such a comment opens a line, and takes its last line whole."""
    in_comment = False
    for number, line in enumerate(lines, start=1):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            yield number, line


def _reason_to_skip(verb: str) -> Reason:
    if verb in vocabulary.STUDY_COMMANDS:
        return Reason.STUDY
    if verb in vocabulary.PROGRAM_COMMANDS:
        return Reason.PROGRAM
    if verb in vocabulary.WRITING_COMMANDS:
        return Reason.WRITING
    return Reason.REPORT


class _Reader:
    """Keeps the state that OpenDSS would keep from one line to the next."""

    def __init__(self, master: Path) -> None:
        self.commands: list[Command] = []
        self.skipped = Skipped()
        self.files = Files(master.parent, self.skipped)
        self.files.found[master] = None
        self._values = Values(self.files, self.skipped)
        self._open_scripts: list[Path] = []
        self._line = 0
        self._lines_read = 0
        self._redirects = 0
        self._forget_circuit()

    def _forget_circuit(self) -> None:
        self._active_class = ""
        self._active_object = ""
        self._objects: set[str] = set()
        self._allows_duplicates = False
        self._mode = "snapshot"

    def read(self, path: Path) -> None:
        lines = self.files.lines_of(path)
        self._lines_read += len(lines)
        self.files.folder = path.parent
        self._open_scripts.append(path)
        for number, line in _statements(lines):
            self._line = number
            self.skipped.place = f"{path.name}, line {number}"
            try:
                self._carry_out(self._up_to_an_empty_value(split(line)))
            except _PlacedError:
                raise
            except NetworkError as error:
                raise _PlacedError(f"{path}, line {number}: {error}") from None
        self._open_scripts.pop()

    def _up_to_an_empty_value(self, settings: list[Setting]) -> list[Setting]:
        for position, setting in enumerate(settings):
            if not setting.value:
                lost = [later.name or later.value for later in settings[position:] if later.value]
                if lost:
                    self.skipped.add(Reason.EMPTY_VALUE, f"{' '.join(lost):.60}")
                return settings[:position]
        return settings

    def _carry_out(self, settings: list[Setting]) -> None:
        if not settings:
            return
        first, *rest = settings
        if first.name:
            self._assign(first, rest)
            return
        verb = vocabulary.COMMANDS.full(self._values.filled(first.value))
        match verb:
            case "new":
                self._new(rest)
            case "edit":
                self._activate(self._object_named(rest))
                self._edit("edit", rest[1:])
            case "more" | "m" | "~":
                self._edit("edit", rest)
            case "batchedit":
                self._activate(self._object_named(rest))
                self._edit("batchedit", rest[1:])
                self._active_object = ""
            case "select":
                self._activate(self._object_named(rest))
            case "enable" | "disable" | "open" | "close":
                self._switch(verb, rest)
            case "set":
                self._set(rest)
            case "solve":
                self._solve(rest)
            case "redirect" | "compile":
                self._follow(verb, self._path_in(verb, rest))
            case "cd":
                self.files.change_folder(self._path_in(verb, rest))
            case "buscoords" | "latlongcoords":
                self._coordinates(verb, self._path_in(verb, rest))
            case "var":
                self._values.define(rest)
            case "clear" | "clearall":
                self._forget_circuit()
                self._send("clear")
            case "estimate":  # it allocates the loads, and then exports a report
                self._send("allocateloads")
                self.skipped.add(Reason.REPORT, "the report of estimate")
            case _ if verb in vocabulary.PLAIN_COMMANDS:
                self._send(verb, settings=self._unnamed(rest))
            case _ if verb in vocabulary.ARGUMENTS:
                self._send(verb, settings=self._arguments(verb, rest))
            case _:
                self.skipped.add(_reason_to_skip(verb), verb)

    def _send(self, verb: str, target: str = "", settings: Iterable[Setting] = ()) -> None:
        settings = tuple(settings)
        words = [verb]
        if target:
            words.append(quoted(target))
        if settings:
            words.append(joined(settings))
        command = Command(verb, target.lower(), settings, " ".join(words), self._open_scripts[-1], self._line)
        self.commands.append(command)

    def _object_named(self, settings: list[Setting]) -> str:
        if not settings or not any(word.startswith(settings[0].name.lower()) for word in ("object", "element")):
            raise NetworkError("the command names no object. Write its class and name first, as in Line.L1.")
        return settings[0].value

    def _activate(self, written: str) -> None:
        """Make an object the one that later lines go on with. Without a class, it is of the last class named."""
        given = self._values.plain(written)
        kind, dot, name = given.partition(".")
        if dot:
            self._choose_class(kind)
        elif self._active_class:
            name = given
        else:
            raise NetworkError(f"'{given:.40}' has no class. Write the class first, as in Line.{given:.40}.")
        name = self._values.plain(name)
        if not name:
            raise NetworkError(f"'{given}' has no name. Write one after the dot, with no blank between.")
        self._active_object = f"{self._active_class}.{name}"

    def _choose_class(self, given: str) -> None:
        kind = given.lower()
        if kind != "circuit" and kind not in vocabulary.PROPERTIES:
            raise vocabulary.unknown(given, "class of OpenDSS", vocabulary.PROPERTIES)
        self._active_class = kind
        self._active_object = ""

    def _new(self, settings: list[Setting]) -> None:
        self._activate(self._object_named(settings))
        target = self._active_object.lower()
        if self._active_class == "circuit":
            self._send("new", self._active_object, self._values.properties("vsource", settings[1:]))
            self._activate(_SOURCE)
            self._objects.add(_SOURCE)
            return
        is_repeated = target in self._objects and self._active_class not in _SKIPPED_CLASSES
        if is_repeated and self._allows_duplicates and self._is_in_circuit():
            names = (f"{target}_{number}" for number in count(2))
            self._active_object = next(name for name in names if name not in self._objects)
            self.skipped.add(Reason.RENAMED, self._active_object)
        elif is_repeated:
            self.skipped.add(Reason.REDEFINED, target)
            self._edit("edit", settings[1:])
            return
        self._objects.add(self._active_object.lower())
        self._edit("new", settings[1:])

    def _is_in_circuit(self) -> bool:
        """False for the classes that only describe, such as line codes and load shapes."""
        return "enabled" in vocabulary.PROPERTIES[self._active_class].names

    def _edit(self, verb: str, settings: list[Setting]) -> None:
        kind = self._active_class
        if not self._active_object:
            raise NetworkError("it is not clear which object this line goes on with. Start it with Edit and the name.")
        if kind in _SKIPPED_CLASSES:
            self.skipped.add(_SKIPPED_CLASSES[kind], kind)
        elif kind == "circuit":
            self.skipped.add(Reason.NO_EFFECT, "an edit of the circuit, where Vsource.Source may be meant")
        else:
            self._send(verb, self._active_object, self._values.properties(kind, settings))

    def _assign(self, first: Setting, rest: list[Setting]) -> None:
        """A line such as `Line.L1.length=2`, or `length=2` for the active object."""
        owner, _, name = first.name.rpartition(".")
        if owner:
            self._activate(owner)
        self._edit("edit", [Setting(name, first.value), *rest])

    def _switch(self, verb: str, settings: list[Setting]) -> None:
        self._activate(self._object_named(settings))
        if self._active_class in _SKIPPED_CLASSES:
            self.skipped.add(_SKIPPED_CLASSES[self._active_class], self._active_class)
        else:
            self._send(verb, self._active_object, self._unnamed(settings[1:]))

    def _unnamed(self, settings: list[Setting]) -> list[Setting]:
        """For the commands where OpenDSS goes by position alone."""
        return [Setting("", self._values.plain(value)) for _, value in settings]

    def _arguments(self, verb: str, settings: list[Setting]) -> Iterator[Setting]:
        for name, value in vocabulary.ARGUMENTS[verb].named(settings):
            if name == "editstring":
                edits = self._up_to_an_empty_value(split(value))
                yield Setting(name, joined(self._values.properties(vocabulary.EDIT_STRING_CLASSES[verb], edits)))
            else:
                yield Setting(name, self._values.plain(value))

    def _set(self, settings: list[Setting]) -> None:
        for name, value in vocabulary.OPTIONS.named(settings):
            if name in vocabulary.CIRCUIT_OPTIONS:
                self._send("set", settings=[Setting(name, self._values.plain_or_from_file(value))])
            elif name == "mode":
                self._set_mode(self._values.plain(value).lower())
            elif name == "datapath":
                self.files.change_folder(self._values.filled(value))
            elif name in ("type", "class"):
                self._choose_class(self._values.plain(value))
            elif name in ("element", "object"):
                self._activate(value)
            elif name == "allowduplicates":
                self._allows_duplicates = self._values.plain(value).lower().startswith(("y", "t"))
            elif name in vocabulary.STUDY_OPTIONS:
                self.skipped.add(Reason.STUDY, f"set {name}")
            else:
                self.skipped.add(Reason.REPORT, f"set {name}")

    def _set_mode(self, mode: str) -> None:
        """OpenDSS stays in snapshot mode. Several of the others write files, and any can run for hours."""
        if mode.startswith("s"):
            self._mode = "snapshot"
            self._send("set", settings=[Setting("mode", "snapshot")])
        else:
            self._mode = mode
            self.skipped.add(Reason.STUDY, f"set mode={mode:.20}")

    def _solve(self, settings: list[Setting]) -> None:
        """A snapshot is kept, because it moves taps and switches capacitors."""
        self._set(settings)
        if self._mode == "snapshot":
            self._send("solve")
        else:
            self.skipped.add(Reason.STUDY, "solve")

    def _path_in(self, verb: str, settings: list[Setting]) -> str:
        if not settings:
            raise NetworkError(f"{verb} names no path. Add one, or remove the line.")
        return self._values.filled(settings[0].value)

    def _follow(self, verb: str, written: str) -> None:
        """Compile stays in the script's folder afterwards, and Redirect comes back."""
        path = self.files.file(written, default_suffix=".dss")
        if path in self._open_scripts or len(self._open_scripts) >= MOST_DEPTH:
            raise NetworkError(
                f"{path.name} leads back to itself, or lies {MOST_DEPTH} scripts deep. Remove this line."
            )
        self._redirects += 1
        if self._redirects > MOST_REDIRECTS or self._lines_read > MOST_LINES:
            raise NetworkError(
                f"the scripts come to over {MOST_LINES:,} lines or {MOST_REDIRECTS:,} redirects. "
                "Keep only those that build the circuit."
            )
        folder = self.files.folder
        self.read(path)
        self.files.folder = path.parent if verb == "compile" else folder

    def _coordinates(self, verb: str, written: str) -> None:
        """The circuit solves without them, so a fault in their file is only a notice."""
        try:
            path = self.files.file(written)
        except MissingFileError:
            self.skipped.add(Reason.COORDINATES, f"'{written}' is missing")
            return
        if is_plain_text(path):
            self._send(verb, settings=[Setting("", str(path))])
        else:
            self.skipped.add(Reason.COORDINATES, f"{path.name} must be saved as plain CSV, without a byte-order mark")
