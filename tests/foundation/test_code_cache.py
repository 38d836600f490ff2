import errno
import gc
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core.registry import CPUDispatcher

from cosim.foundation import code_cache, code_digest
from cosim.foundation.code_digest import _Reading
from cosim.foundation.compiling import compiled

PHYSICS = """
from enum import IntEnum
import numpy as np
from cosim.foundation.compiling import compiled, piece

FACTOR = 2
TABLES = (np.arange(2000.0), np.zeros(1))

class Mode(IntEnum):
    ON = 10

@piece
def scaled(value):
    return FACTOR * value

@compiled
def difference(first, second):
    return first - second
"""
LOOP = """
from cosim.foundation.compiling import compiled
from cosim import physics
from cosim.physics import TABLES, Mode, difference, scaled

def enclosing(module):
    @compiled
    def total(value):
        return {expression}
    return total

total = enclosing(physics)
"""


@pytest.fixture
def loop(tmp_path, monkeypatch):
    """Make a compiled function anew, as after an upgrade. `edit` changes the other module, on which it draws."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("COSIM_COMPILE_TICKET", "")

    def make(expression="scaled(value)", edit=("", "")):
        physics = ModuleType("cosim.physics")
        monkeypatch.setitem(sys.modules, "cosim.physics", physics)
        exec(PHYSICS.replace(*edit), vars(physics))
        namespace = {"__name__": "cosim.errors"}
        exec(LOOP.format(expression=expression), namespace)
        return namespace["total"]

    return make


@pytest.mark.parametrize(
    ("expression", "edit", "before", "after"),
    [
        ("scaled(value)", ("FACTOR = 2", "FACTOR = 3"), 2, 3),
        ("physics.FACTOR", ("FACTOR = 2", "FACTOR = 3"), 2, 3),
        ("module.scaled(value)", ("FACTOR * value", "FACTOR + value"), 2, 3),
        ("difference(5.0, value)", ("first - second", "first + second"), 4, 6),
        (
            "difference(first=5.0, second=value)",
            ("(first, second):\n    return first - second", "(second, first):\n    return second - first"),
            4,
            -4,
        ),
        ("Mode.ON.value", ("ON = 10", "ON = 11"), 10, 11),
        ("TABLES[0][1000]", ("np.arange(2000.0)", "np.arange(2000.0) * (np.arange(2000) != 1000)"), 1000, 0),
    ],
    ids=["constant", "module", "enclosed", "compiled", "keywords", "enum", "table"],
)
def test_code_is_kept_until_something_that_it_uses_changes(loop, expression, edit, before, after):
    found = []
    for change in (("", ""), ("", ""), edit):
        total = loop(expression, change)
        found.append((total(1.0), len(total.stats.cache_hits)))
    assert found == [(before, 0), (before, 1), (after, 0)]


def test_no_loop_of_the_engine_is_keyed_by_an_address():
    """It would be compiled again in every process."""
    import_module("cosim.api")
    loops = [one for one in gc.get_objects() if type(one) is CPUDispatcher and one.__module__.startswith("cosim.")]
    assert len(loops) > 40
    for one in loops:
        assert not [part for part in _Reading(one.py_func).parts(one) if " at 0x" in part], one


@pytest.mark.parametrize("other", ["processor", "setting", "compiler"])
def test_other_machines_share_a_folder_but_no_code(loop, monkeypatch, tmp_path, other):
    loop()(1.0)
    total = loop()
    if other == "processor":
        codegen = type(total.targetctx.codegen())
        monkeypatch.setattr(codegen, "magic_tuple", lambda self: ("x86_64-unknown-linux-gnu", "nehalem", "+sse4.2"))
    elif other == "setting":
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    else:
        monkeypatch.setattr(code_digest, "_COMPILER", "upgraded")
    assert (total(1.0), len(total.stats.cache_hits)) == (2, 0)
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


@pytest.mark.parametrize("damage", ["emptied", "cut", "changed"])
def test_a_damaged_entry_is_replaced(loop, tmp_path, damage):
    loop("value + 1234.5")(1.0)
    (entry,) = tmp_path.rglob("*.nbc")
    stored = entry.read_bytes()
    changed = stored.replace(np.float64(1234.5).tobytes(), np.float64(1234.75).tobytes())
    entry.write_bytes({"emptied": b"", "cut": stored[: len(stored) // 2], "changed": changed}[damage])
    for hits in (0, 1) if entry.read_bytes() != stored else ():  # not every processor keeps the number in one piece
        total = loop("value + 1234.5")
        assert (total(1.0), len(total.stats.cache_hits)) == (1235.5, hits)


@pytest.mark.parametrize("fault", ["no folder", "full disk"])
def test_without_a_writable_folder_there_is_one_notice(loop, tmp_path, monkeypatch, capsys, fault):
    def write_nothing(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    if fault == "no folder":
        (tmp_path / "feeder-cosim").touch()
    else:
        monkeypatch.setattr(Path, "write_bytes", write_nothing)
    monkeypatch.delenv("COSIM_COMPILE_TICKET")
    assert not code_cache.is_worth_compiling_ahead(loop())
    assert [loop()(1.0), loop("value")(1.0)] == [2, 1]
    (notice,) = capsys.readouterr().err.splitlines()
    assert "cannot be written" in notice
    assert [path.name for path in tmp_path.rglob("*")] == ["feeder-cosim"]


def test_a_folder_that_can_only_be_read_is_used_in_silence(loop, monkeypatch, capsys):
    loop()(1.0)
    monkeypatch.setattr(code_cache, "_is_writable", lambda folder: False)
    monkeypatch.delenv("COSIM_COMPILE_TICKET")
    total = loop()
    assert not code_cache.is_worth_compiling_ahead(total)
    assert (total(1.0), len(total.stats.cache_hits), capsys.readouterr().err) == (2, 1, "")


def test_windows_waits_for_another_process_that_is_compiling(loop, windows, monkeypatch, tmp_path):
    tries = []

    def locking(descriptor, mode, count):
        tries.append(mode)
        if len(tries) < 3:
            raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    assert compiled(lambda value: value + 1)(1) == 2
    assert tries == [2, 2, 2]
    assert not any(set(path.name) & set('<>:"|?*') for path in tmp_path.rglob("*"))


@pytest.mark.slow
def test_a_file_system_without_locks_still_gets_one_whole_entry(tmp_path):
    program = """
import errno
from cosim.foundation import code_cache
from cosim.foundation.compiling import lean

def refuse(stream):
    raise OSError(errno.ENOLCK, "No locks available")

code_cache._take_lock = refuse
doubled = lean(lambda value: 2 * value)
print(doubled(3), len(doubled.stats.cache_hits))
"""
    start = {"args": [sys.executable, "-c", program], "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    racers = [subprocess.Popen(**start, stdout=subprocess.PIPE) for _ in range(2)]
    assert [racer.communicate()[0].split()[0] for racer in racers] == [b"6", b"6"]
    assert [path.suffix for path in (tmp_path / "feeder-cosim").iterdir()] == [".nbc"]
    assert subprocess.check_output(**start).split() == [b"6", b"1"]
