"""Temporary folders that go away even if the worker that made them is killed."""

import os
import secrets
import shutil
import tempfile
from pathlib import Path

_PREFIX_VARIABLE = "COSIM_SCRATCH_PREFIX"


def scratch_folder() -> Path:
    """A new one, which the caller removes."""
    return Path(tempfile.mkdtemp(prefix=os.environ.get(_PREFIX_VARIABLE, "cosim-")))


class PoolScratch:
    """The folders of the workers that are started with its environment `variables`."""

    def __init__(self) -> None:
        self._prefix = f"cosim-{secrets.token_hex(8)}-"
        self.variables = {_PREFIX_VARIABLE: self._prefix}

    def clear(self) -> None:
        """Call this once they have all ended."""
        for folder in Path(tempfile.gettempdir()).glob(f"{self._prefix}*"):
            shutil.rmtree(folder, ignore_errors=True)
