"""The one way to compile a loop."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Records = Any
"""A structured array, or one record of it. Compiled code reads its fields as attributes."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk."""
    _drop_stale_code(Path(function.__code__.co_filename).parent)
    return cast(_Function, njit(cache=True, error_model="numpy")(function))


def inlined(function: _Function) -> _Function:
    """For the parts of a hot loop that take arrays, which a real call would count references to."""
    return cast(_Function, njit(inline="always", error_model="numpy")(function))


def record_type(floats: str, integers: str = "", flags: str = "") -> np.dtype[np.void]:
    """A record with the fields named in each space-separated string."""
    kinds = ((floats, "f8"), (integers, "i8"), (flags, "?"))
    return np.dtype([(name, code) for names, code in kinds for name in names.split()], align=True)


@cache
def _drop_stale_code(folder: Path) -> None:
    """numba notices an edit to a function's own file, but not to the shared physics that it calls."""
    shared = Path(__file__).resolve().parent
    sources = [*folder.glob("*.py"), *shared.glob("*.py"), *shared.parent.glob("cosim/fuzzy/*.py")]
    edited = max((source.stat().st_mtime for source in sources), default=0)
    for index in folder.glob("__pycache__/*.nbi"):
        with suppress(OSError):
            if index.stat().st_mtime < edited:
                index.unlink()
