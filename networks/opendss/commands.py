"""What is left of a script once it has been vetted."""

from dataclasses import dataclass
from pathlib import Path

from cosim.networks.opendss.tokens import Setting


@dataclass(frozen=True, slots=True)
class Command:
    """One command that builds a circuit.

    Attributes:
        verb: Its full name in lower case, such as `new`, `edit` or `set`.
        target: The object that it acts on, such as `line.650632`, or nothing.
        settings: Its values, under their full names in lower case. The paths of data files are absolute.
        text: All of that, written so that OpenDSS can read it in only one way.
        file: The script that it stands in.
        line: Its line there, counted from 1.
    """

    verb: str
    target: str
    settings: tuple[Setting, ...]
    text: str
    file: Path
    line: int

    @property
    def place(self) -> str:
        """Its file and line, for a message."""
        return f"{self.file}, line {self.line}"


@dataclass(frozen=True)
class Script:
    """A script and all that it redirects to.

    Attributes:
        commands: What builds the circuit, in order.
        notices: What was skipped or read in another way than it was written.
        files: Every script and data file that the circuit is built from.
    """

    commands: tuple[Command, ...]
    notices: tuple[str, ...]
    files: tuple[Path, ...]
