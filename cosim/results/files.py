"""Write a file whole or not at all, and never over another unasked."""

import glob
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError
from cosim.foundation.system import is_locked, is_windows, locked_sentence

_PATIENCE_S = (0.05, 0.15, 0.4)
"""The pauses between tries at a locked file. A virus scanner or a search index holds one only for a moment."""


class KeptAsideError(InputError):
    """A finished result could not take its name. The message says where it is."""


def check_writable(path: Path, overwrite: bool) -> None:
    """Called before long work starts, so that its result has somewhere to go."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if is_windows() and ":" in path.name:  # it would name a hidden stream of another file
        raise InputError(f"{path}: Windows allows no colon in a file's name. Choose another.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or ask to overwrite it (--overwrite).")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _beside(path, "probe")
        probe.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another folder.") from error
    with suppress(OSError):
        probe.unlink()


def check_replaceable(path: Path) -> None:
    """Refuse a file that another program holds, before long work whose result is to replace it."""
    try:
        path.open("rb+").close()
    except OSError as error:
        if is_locked(error, path):
            raise InputError(f"{_why_held(path)} Or choose another name.") from error


def _why_held(path: Path) -> str:
    if not os.access(path, os.W_OK):
        return f"{path} is read-only. Allow writing to it."
    return f"{locked_sentence(path)} Close it there."


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that already holds findings, unless they may be replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder} is not empty. Choose another folder, or ask to overwrite (--overwrite).")
    check_writable(folder / "findings.json", overwrite)


@contextmanager
def written_whole(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a draft's path, and move the draft into place once it is complete and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path, "draft")
    try:
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        if path.exists() and not overwrite:
            raise _kept_aside(draft, path, f"{path} appeared while this was running and is untouched.")
        if not _replace(draft, path):
            raise _kept_aside(draft, path, _why_held(path))
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error}). Free some space, and try again.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _replace(draft: Path, path: Path) -> bool:
    """False if either file stays locked. Windows replaces no file that is open."""
    for pause_s in (0, *_PATIENCE_S):
        time.sleep(pause_s)
        try:
            draft.replace(path)
        except OSError as error:
            if not is_locked(error, draft):
                raise
        else:
            return True
    return False


def _kept_aside(draft: Path, path: Path, reason: str) -> KeptAsideError:
    kept = path.with_stem(f"{path.stem}-{secrets.token_hex(3)}")
    if not _replace(draft, kept):
        shutil.copyfile(draft, kept)
    return KeptAsideError(f"{reason} This result is in {kept}.")


def _beside(path: Path, purpose: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.{purpose}")


def remove_drafts(path: Path) -> None:
    """Those that a killed run left. The caller must hold the run's lock."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*.draft"):
        with suppress(OSError):
            draft.unlink()


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if risky else value


def write_text(text: str, path: Path, overwrite: bool) -> None:
    """As UTF-8."""
    with written_whole(path, overwrite) as draft:
        draft.write_text(text, "utf-8")


def write_csv(table: pd.DataFrame, path: Path, overwrite: bool) -> None:
    """No cell of it can run as a spreadsheet's formula."""
    safe = table.apply(lambda column: column if column.dtype.kind in "biufM" else column.map(_inert))
    with written_whole(path, overwrite) as draft:
        safe.rename(columns=_inert).to_csv(draft, index=False, encoding="utf-8")
