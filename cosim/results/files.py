"""Write a file whole or not at all, and never over another unasked."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError


def check_writable(path: Path, overwrite: bool) -> None:
    """Called before long work starts, so that its result has somewhere to go."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or ask to overwrite it (--overwrite).")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _beside(path, "probe")
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another folder.") from error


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
            kept = draft.rename(path.with_stem(f"{path.stem}-{secrets.token_hex(3)}"))
            raise InputError(f"{path} appeared while this was running and is untouched. This result is in {kept}.")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error}). Free some space, and try again.") from error
    finally:
        draft.unlink(missing_ok=True)


def _beside(path: Path, purpose: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.{purpose}")


def remove_drafts(path: Path) -> None:
    """Those that a killed run left. The caller must hold the run's lock."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*.draft"):
        draft.unlink(missing_ok=True)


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
