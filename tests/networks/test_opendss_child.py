import ctypes
import math
import os
import subprocess
import sys
import time

import psutil
import pytest

from cosim.networks.flow import NetworkError
from cosim.networks.opendss.child import in_child
from cosim.runs.workers import Workers


def test_the_result_comes_from_another_process_whatever_it_prints():
    assert in_child(os.getpid) != os.getpid()
    assert in_child(os.write, 1, b"noise") == 5


def test_an_exception_is_raised_again():
    with pytest.raises(ValueError, match="nonnegative input"):
        in_child(math.sqrt, -1)


def test_an_exception_that_cannot_travel_keeps_its_message():
    def fail():
        class OddError(Exception):
            pass

        raise OddError("the cause")

    with pytest.raises(RuntimeError, match="OddError: the cause"):
        in_child(fail)


@pytest.mark.parametrize(("function", "argument"), [(ctypes.string_at, 0), (os._exit, 0), (sys.exit, 3)])
def test_a_crash_is_an_error(function, argument):
    with pytest.raises(NetworkError, match="OpenDSS crashed"):
        in_child(function, argument)


def test_a_hang_is_stopped():
    before = set(psutil.Process().children())
    with pytest.raises(NetworkError, match=r"within 0\.3 s"):
        in_child(time.sleep, 600, limit_s=0.3)
    assert set(psutil.Process().children()) <= before


def test_a_module_in_the_current_folder_is_not_run(tmp_path, monkeypatch):
    (tmp_path / "pickle.py").write_text("open('ran', 'w')")
    monkeypatch.chdir(tmp_path)
    assert in_child(abs, -2) == 2
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_it_works_in_a_worker():
    with Workers(in_child, abs, 2) as workers:
        assert list(workers.map([-3])) == [(-3, 3)]


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "from cosim.networks.opendss.child import in_child\n"
        "def double(x): return 2 * x\n"
        "print('started')\n"
        "print(in_child(double, 21))\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True).split() == ["started", "42"]
