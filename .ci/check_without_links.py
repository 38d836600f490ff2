"""Run mypy and lint-imports in a checkout without symbolic links, on a copy that has folders in their place."""

import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from cosim.foundation.checkout import LINKED

ROOT = Path(__file__).parents[1]

with tempfile.TemporaryDirectory() as folder:
    package = Path(folder, "cosim")
    shutil.copytree(ROOT / "cosim", package, ignore=lambda inside, _: LINKED if Path(inside) == ROOT / "cosim" else ())
    for name in LINKED:
        shutil.copytree(ROOT / name, package / name)
    shutil.copy(ROOT / "pyproject.toml", folder)
    tools = [Path(sysconfig.get_path("scripts"), tool) for tool in ("lint-imports", "mypy")]
    codes = [subprocess.run([tool], cwd=folder, check=False).returncode for tool in tools]
sys.exit(max(codes))
