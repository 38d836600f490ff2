"""What the reader assumed about a file. A note's kind, never its words, decides where it is shown."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto


class NoteKind(Enum):
    """How far an assumption can be wrong."""

    ROUTINE = auto()
    """It follows from the file or a setting. Only `cosim inspect` and `attrs["assumed"]` show it."""
    CAUTION = auto()
    """It can change a run's results, so a run gives it as a notice."""
    ZONE = auto()
    """A caution, unless the table that names the file sets a `timezone` of its own."""
    IDLE_ZONE = auto()
    """A caution only if the table that names the file sets a `timezone` of its own."""


@dataclass(frozen=True)
class Note:
    """One assumption, as a whole sentence."""

    kind: NoteKind
    text: str


def no_effect(setting: str, reason: str) -> Note:
    """For a setting that was given, and could do nothing."""
    return Note(NoteKind.CAUTION, f"The setting {setting} has no effect, as {reason}.")


def sentences(notes: Iterable[Note]) -> list[str]:
    """The text of the notes, each once."""
    return list(dict.fromkeys(note.text for note in notes))


def cautions(notes: Iterable[Note], zone_is_given: bool) -> list[str]:
    """The text of those notes that can change a run's results."""
    kinds = {NoteKind.CAUTION, NoteKind.IDLE_ZONE if zone_is_given else NoteKind.ZONE}
    return sentences(note for note in notes if note.kind in kinds)
