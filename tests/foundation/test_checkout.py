import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cosim.foundation.checkout import LINKED

ROOT = Path(__file__).parents[2]
PROGRAM = """
import importlib.resources, importlib.util
import cosim.networks.names, cosim.agents.chance

print(cosim.networks.names.__file__, cosim.agents.chance.__file__, sep="\\n")
print(importlib.resources.files("cosim.scenarios") / "ieee69.toml")
assert importlib.util.find_spec("cosim.tests") is None
"""


@pytest.mark.slow
def test_a_checkout_without_links_uses_its_own_folders(tmp_path):
    """Git then writes each link as a file that holds its target. Another copy is on the path, as an install is."""
    shutil.copytree(ROOT / "cosim", tmp_path / "cosim", ignore=shutil.ignore_patterns("__pycache__", *LINKED))
    (tmp_path / "tests").mkdir()
    for name in LINKED:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
        (tmp_path / "cosim" / name).write_text(f"../{name}")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, text=True)
    files = [Path(line) for line in printed.splitlines()]
    assert [file.parent for file in files] == [tmp_path / name for name in ("networks", "agents", "scenarios")]
    assert all(file.is_file() for file in files)
