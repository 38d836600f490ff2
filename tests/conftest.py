import functools
import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from cosim.cli.main import main

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already fill every core
settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
gc.set_threshold(50_000)  # importing, compiling and pandas make objects by the million, and little garbage


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Turn `slow_after_first` into `slow` on every case of a test but its first, before `-m` picks from them."""
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_after_first"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)


def pytest_collection_finish():
    """The modules last as long as the process, so searches for garbage can pass over them."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def empty_tables_are_made_once():
    """pandapower makes all its tables anew for each example network, and twice for a file. That takes a second."""
    from pandapower import pandapowerNet

    create = getattr(pandapowerNet, "create_dataframes", None)

    @functools.cache
    def empty_table(columns):
        return create({"table": dict(columns)})["table"]

    def copies(structure):
        tables = {name: columns for name, columns in structure.items() if isinstance(columns, dict)}
        return structure | {name: empty_table(tuple(columns.items())).copy() for name, columns in tables.items()}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pandapowerNet, "create_dataframes", staticmethod(copies), raising=False)
        yield


@pytest.fixture(scope="session")
def data():
    """Reference data that is not ours to ship."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared/data is absent")
    return folder


@pytest.fixture
def cli(monkeypatch, capfd, tmp_path):
    """Run the command in an empty folder. Return its exit code, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["cosim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capfd.readouterr())

    return call


@pytest.fixture
def in_this_process(monkeypatch):
    """OpenDSS without its child process, which takes a second to start."""
    pytest.importorskip("opendssdirect")
    for module in ("feeder", "referee"):
        target = f"cosim.networks.opendss.{module}.in_child"
        monkeypatch.setattr(target, lambda function, *arguments, limit_s: function(*arguments))


@pytest.fixture
def windows(monkeypatch):
    """Take the project's own branches for Windows."""
    monkeypatch.setattr("cosim.foundation.system._PLATFORM", "win32")
