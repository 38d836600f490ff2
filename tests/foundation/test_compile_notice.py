import os
import subprocess
import sys

import pytest

from cosim.foundation.compile_notice import NOTICE

WORKER = """
from cosim.foundation.compiling import lean

@lean
def doubled(value):
    return 2 * value

assert doubled(3) == 6
print(len(doubled.stats.cache_misses))
"""
COMMAND = """
import subprocess, sys
from cosim.foundation.compile_notice import announcing_compiling

with announcing_compiling():
    workers = [subprocess.Popen([sys.executable, "-c", sys.argv[1]]) for _ in range(2)]
    assert [worker.wait() for worker in workers] == [0, 0]
"""


@pytest.mark.slow
def test_two_workers_compile_once_and_say_so_once(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "TMPDIR": str(scratch)}
    command = [sys.executable, "-c", COMMAND, WORKER]
    cold, warm = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True) for _ in range(2)
    )
    assert sorted("".join(cold.stdout.split())) == ["0", "1"]
    assert cold.stderr == f"{NOTICE}\n"
    assert "".join(warm.stdout.split()) == "00"
    assert warm.stderr == ""
    assert not list(scratch.iterdir())
