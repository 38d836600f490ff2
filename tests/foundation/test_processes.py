"""Real processes, really killed. Where a test imitates Windows, `getppid` never changes and there are no groups."""

import os
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from cosim.foundation import processes

pytestmark = pytest.mark.slow
AS_ON_WINDOWS = """
import os
from cosim.foundation import system

system._PLATFORM = "win32"
parent = os.getppid()
os.getppid = lambda: parent
vars(os).pop("killpg", None)
"""
PARENT = """
import os, sys, time

def hang(*_):
    with open(f"{os.getpid()}.pid", "w"):
        time.sleep(100)

if sys.argv[1] == "worker":
    from cosim.runs.workers import Workers

    list(Workers(hang, None, 2).map([0]))
elif sys.argv[1] == "opendss":
    from cosim.networks.opendss.child import in_child

    in_child(hang)
"""
HOST = """
import runpy, subprocess, sys

program = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(100)"])
print(program.pid, flush=True)
runpy.run_module("cosim.coupling.fmi.host_program", run_name="__main__")
"""


@pytest.fixture
def environment(tmp_path):
    """Every Python that is started with it imitates Windows."""
    (tmp_path / "sitecustomize.py").write_text(AS_ON_WINDOWS)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *map(os.path.abspath, sys.path)])}


def ends(process, within_s=20):
    """One that does not is killed."""
    with suppress(psutil.NoSuchProcess):
        for _ in range(within_s * 20):
            if process.status() == psutil.STATUS_ZOMBIE or not psutil.wait_procs([process], 0.05)[1]:
                return True
        process.kill()
        return False
    return True


@pytest.mark.parametrize(("child", "imitated"), [("worker", True), ("opendss", True), ("opendss", False)])
def test_a_child_ends_with_its_killed_parent(child, imitated, environment, tmp_path):
    command = [sys.executable, "-c", PARENT, child]
    parent = psutil.Popen(command, cwd=tmp_path, env=environment if imitated else None, stderr=subprocess.DEVNULL)
    while not list(tmp_path.glob("*.pid")):
        assert psutil.wait_procs([parent], 0.05)[1], "the parent failed"
    children = parent.children(recursive=True)
    parent.kill()
    parent.wait()
    assert children
    assert [process for process in children if not ends(process)] == []


def test_on_windows_a_host_takes_its_programs_with_it(environment, tmp_path):
    """Its input ends when the run is killed."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOST, tmp_path / "unpacked"], env=environment, **pipes) as host:
        program = psutil.Process(int(host.stdout.readline()))
    assert ends(program)


def test_on_windows_a_process_is_killed_with_those_that_it_started(windows, monkeypatch, tmp_path):
    monkeypatch.delattr(os, "killpg", raising=False)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOST, tmp_path / "unpacked"], **pipes) as host:
        program = psutil.Process(int(host.stdout.readline()))
        processes.kill_with_descendants(host.pid)
        assert host.wait(20) != 0
        assert ends(program)


def test_a_crash_on_windows_is_named():
    assert processes.cause_of_exit(3221225477) == "access violation"
