"""The process that shares the first compiling."""

import os
import signal
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from cosim.runs import compile_helper as module
from cosim.runs.compile_helper import compile_helper, give_to_helper


def note_process(file):
    draft = Path(f"{file}.draft")
    draft.write_text(str(os.getpid()))
    draft.replace(file)


def noted_process(file):
    give_to_helper(partial(note_process, file))
    deadline_s = time.monotonic() + 120
    while not file.exists() and time.monotonic() < deadline_s:
        time.sleep(0.05)
    return int(file.read_text())


@pytest.mark.slow
def test_a_command_and_its_run_share_one_helper_which_ends_with_them(monkeypatch, tmp_path):
    monkeypatch.setattr(module, "is_worth_compiling_ahead", lambda loop: True)
    monkeypatch.setattr(module.loky, "cpu_count", lambda: 2)
    with compile_helper():
        helper = noted_process(tmp_path / "command")
        give_to_helper(lambda: 1 / 0)
        if os.name == "posix":
            os.kill(helper, signal.SIGINT)  # as Ctrl-C does, which only the command should answer
        with compile_helper():
            assert noted_process(tmp_path / "run") == helper != os.getpid()
    assert not psutil.pid_exists(helper)


@pytest.mark.parametrize(("is_cache_empty", "cores"), [(False, 2), (True, 1)])
def test_there_is_none_without_work_or_a_core_for_it(is_cache_empty, cores, monkeypatch):
    monkeypatch.setattr(module, "is_worth_compiling_ahead", lambda loop: is_cache_empty)
    monkeypatch.setattr(module.loky, "cpu_count", lambda: cores)
    before = psutil.Process().children()
    with compile_helper():
        give_to_helper(print)
        assert set(psutil.Process().children()) <= set(before)
