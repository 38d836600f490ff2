"""Telling an OpenDSS script from other files, without importing the reader."""

import re
from contextlib import suppress
from pathlib import Path

_NEW_CIRCUIT = re.compile(rb"""^\s*new\s+(object\s*=\s*)?["']?circuit\.""", re.IGNORECASE | re.MULTILINE)
_SNIFFED_BYTES = 65_536


def is_script(source: str | Path) -> bool:
    """By its name. A master script is sometimes saved as .txt, and is then known by its New Circuit."""
    path = Path(source)
    if path.suffix.lower() == ".txt" and path.is_file():
        with suppress(OSError), path.open("rb") as stream:  # its reader says why it cannot be opened
            return bool(_NEW_CIRCUIT.search(stream.read(_SNIFFED_BYTES)))
    return path.suffix.lower() == ".dss"
