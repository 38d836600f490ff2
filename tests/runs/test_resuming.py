"""Real processes, really killed."""

import logging
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import cosim

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
POLICY = """
import os, time, cosim
from helper import KW

def slow(view):
    time.sleep(0.15 * (view.step == 0))
    return cosim.SetPoints(batteries_kw=KW)

def flaky(view):
    if view.step == 0 and view.price < 0.11:
        raise ValueError("too cheap")

def fatal(view):
    if view.step == 0 and view.price < 0.11:
        os._exit(9)
"""
EAGER_COMMAND = """
from cosim.cli.main import main
from cosim.runs import progress

progress._LEAST_S_BETWEEN_LINES = 0  # these runs are too short to report their progress otherwise
main()
"""
RUN = ["run", "microgrid", "--days", "1", "--replications", "20", "--policy", "uncontrolled", "--policy", "p.py:slow"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.py").write_text(POLICY)
    Path("helper.py").write_text("KW = 2")


@pytest.fixture(scope="module")
def expected():
    policies = {"uncontrolled": "uncontrolled", "slow": lambda view: cosim.SetPoints(batteries_kw=2)}
    return cosim.run("microgrid", policies, days=1, replications=20, workers=1)


def start(*arguments, **keys):
    command = [sys.executable, "-c", EAGER_COMMAND, *RUN, "--out", "r.h5", *arguments]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **keys)


def wait_for_progress(run):
    counts = (int(count) for line in run.stderr for count in re.findall(r"microgrid: (\d+)/40", line))
    assert any(8 <= count < 40 for count in counts)


def assert_same(expected):
    found = cosim.load_results("r.h5")
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    pd.testing.assert_frame_equal(found.trace("slow", 4), expected.trace("slow", 4), check_exact=True)
    pd.testing.assert_frame_equal(found.bus_risk(), expected.bus_risk())
    assert [path.name for path in Path().glob("*r.h5*")] == ["r.h5"]


def are_gone(processes):
    for _ in range(100):
        try:
            if not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes):
                return True
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.1)
    return False


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_to_the_same_results(stop, expected, cli):
    with start("--workers", "2", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as run:
        wait_for_progress(run)
        run.send_signal(signal.SIGSTOP)
        children = psutil.Process(run.pid).children(recursive=True)
        assert "Another run is writing" in cli(*RUN, "--out", "r.h5", "--resume")[2]
        run.send_signal(getattr(signal, stop))
        run.send_signal(signal.SIGCONT)
    assert children
    assert are_gone(children)
    assert "not finished" in cli("compare", "r.h5")[2]
    assert "unfinished run" in cli(*RUN, "--out", "r.h5")[2]
    code, _, err = cli(*RUN, "--out", "r.h5", "--resume", "--workers", "1")
    assert (code, "/40" in err) == (0, False)
    assert_same(expected)


@pytest.mark.slow
def test_a_dead_worker_is_replaced(expected):
    with start("--workers", "2") as run:
        wait_for_progress(run)
        max(psutil.Process(run.pid).children(), key=lambda child: child.memory_info().rss).kill()
        run.stderr.read()
    assert run.returncode == 0
    assert_same(expected)


@pytest.mark.slow
def test_a_full_disk_loses_nothing(expected, cli):
    import resource

    limit = 200_000  # room for the journal's header and some replications
    with start("--workers", "1", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))) as run:
        err = run.stderr.read()
    assert (run.returncode, "--resume" in err, "Traceback" in err) == (2, True, False)
    assert cli(*RUN, "--out", "r.h5", "--resume", "--workers", "1")[0] == 0
    assert_same(expected)


@pytest.mark.slow
def test_a_full_disk_leaves_an_earlier_file_whole(expected):
    expected.save("r.h5")
    code = (
        "import cosim, resource; r = cosim.load_results('r.h5'); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (30000, 30000)); r.save('r.h5', True)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, "cannot be written" in done.stderr) == (1, True)
    assert_same(expected)


@pytest.mark.slow
def test_a_finished_run_is_extended_with_replications_and_a_policy():
    keys = {"days": 1, "workers": 1, "sweep": {"batteries.0.power_kw": [5, 10]}}
    cosim.run("microgrid", ["uncontrolled"], replications=2, out="r.h5", **keys)
    extended = cosim.run("microgrid", ["day-ahead"], replications=3, out="r.h5", resume=True, **keys)
    whole = cosim.run("microgrid", ["uncontrolled", "day-ahead"], replications=3, **keys)
    pd.testing.assert_frame_equal(extended.table, whole.table, check_exact=True)
    pd.testing.assert_frame_equal(extended.at(1).trace("uncontrolled"), whole.at(1).trace("uncontrolled"))


def test_a_changed_run_is_refused_and_the_change_named(cli):
    Path("prices.csv").write_text("time,eur_per_kwh\n2024-01-01,0.1\n2024-01-02,0.2\n2024-01-03,0.2\n")
    run = [*RUN, "--replications=1", "--workers=1", "--out=r.h5", "--resume", "--set=draw_weeks=false"]
    run += ["--set=series.price.file=prices.csv"]
    assert cli(*run)[0] == 0
    saved = Path("r.h5").read_bytes()
    assert "batteries[0].power_kw was 15.0, and is now 9.0" in cli(*run, "--set=batteries.0.power_kw=9")[2]
    for name in ("prices.csv", "p.py"):
        Path(name).write_text(Path(name).read_text().replace("0.1", "0.3"))
        code, _, err = cli(*run)
        assert (code, f"is now 'the file {name}" in err) == (2, True)
    assert Path("r.h5").read_bytes() == saved


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "workers"), [("flaky", 1), ("fatal", 2)])
def test_a_failed_replication_is_recorded_and_the_rest_go_on(policy, workers, cli):
    keys = {"days": 1, "replications": 5, "overrides": {"warmup_days": 0}}
    plain = cosim.run("microgrid", ["uncontrolled"], workers=1, **keys)
    first_prices = [plain.trace("uncontrolled", r).price.iloc[0] for r in range(5)]
    Path("p.py").write_text(POLICY.replace("0.11", str(min(first_prices) + 1e-9)))
    results = cosim.run("microgrid", ["uncontrolled", f"p.py:{policy}"], workers=workers, **keys)
    (failure,) = results.provenance["failures"]
    assert (failure["replication"], len(results.table)) == (first_prices.index(min(first_prices)), 9)
    assert results._compare(None).replications == 4
    if policy == "flaky":
        code, _, err = cli(*shlex.split(failure["command"])[1:])
        assert (code, f"in replication {failure['replication']} " in err, "Traceback" in err) == (1, True, True)


@pytest.mark.slow
def test_a_cluster_without_our_files_gives_the_local_results_though_a_worker_dies(expected, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2]
    elsewhere = tmp_path_factory.mktemp("cluster")
    cluster = [subprocess.Popen([*dask, *c, *common], cwd=elsewhere, stderr=subprocess.DEVNULL) for c in commands]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            with start("--scheduler", address) as run:
                wait_for_progress(run)
                cluster[1].kill()
                run.stderr.read()
            assert run.returncode == 0
            assert_same(expected)
            by_client = cosim.run("microgrid", ["uncontrolled"], days=1, replications=2, scheduler=client)
            assert by_client.table.cost.tolist() == expected.table.cost[:2].tolist()
    finally:
        for process in cluster:
            process.kill()
            process.wait()


SHORT = {"days": 1, "workers": 1, "out": "r.h5"}


@pytest.mark.slow
def test_swept_keys_in_another_order_are_refused():
    sweep = {"batteries.0.power_kw": [5, 10], "market.import_fee_per_kwh": [0, 1]}
    cosim.run("microgrid", ["uncontrolled"], replications=1, sweep=sweep, **SHORT)
    with pytest.raises(cosim.InputError, match="the order of the swept keys"):
        cosim.run("microgrid", ["uncontrolled"], sweep=dict(reversed(sweep.items())), resume=True, **SHORT)


def charge(view, kw):
    return cosim.SetPoints(batteries_kw=kw)


class Holder:
    def __init__(self, kw):
        self.table, self.log = {"kw": np.array([kw]), "kinds": {"a", "b"}}, logging.getLogger("holder")

    def decide(self, view):
        return charge(view, self.table["kw"])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "make",
    [
        Holder,
        lambda kw: partial(charge, kw=kw),
        lambda kw: lambda view: charge(view, kw),
        lambda kw: cosim.FuzzyController.fit([-kw, 0, kw], [0.1, 0.2, 0.3]),
    ],
)
def test_a_policy_object_resumes_only_with_the_same_state(make):
    cosim.run("microgrid", {"mine": make(1.0)}, replications=1, **SHORT)
    assert len(cosim.run("microgrid", {"mine": make(1.0)}, replications=2, resume=True, **SHORT).table) == 2
    with pytest.raises(cosim.InputError, match=r"policy\.mine\.code and state"):
        cosim.run("microgrid", {"mine": make(2.0)}, replications=3, resume=True, **SHORT)


@pytest.mark.slow
def test_a_policy_that_exits_is_a_failure_and_can_be_left_behind(cli):
    Path("q.py").write_text("def quits(view):\n    raise SystemExit(0)\nquits.clairvoyant = True")
    run = [*RUN[:4], "--replications=2", "--workers=1", "--out=r.h5", "--policy=uncontrolled"]
    code, _, err = cli(*run, "--policy=q.py:quits")
    assert (code, "SystemExit" in err, cli("compare", "r.h5", "--json")[0]) == (1, True, 0)
    Path("q.py").unlink()
    assert cli(*run, "--resume", "--replications=1")[0] == 0
    assert "replications=2" in cosim.load_results("r.h5").provenance["command"]


@pytest.mark.slow
def test_a_replay_needs_one_point_and_records_its_own_command(cli):
    run = [*RUN[:4], "--policy=uncontrolled", "--sweep=market.import_fee_per_kwh=1,2", "--replay=1"]
    assert "Pick it with --set market.import_fee_per_kwh" in cli(*run)[2]
    assert cli(*run, "--set=market.import_fee_per_kwh=2", "--out=r.h5")[0] == 0
    first = cosim.load_results("r.h5")
    assert cli(*shlex.split(first.provenance["command"])[1:], "--out=again.h5")[0] == 0
    pd.testing.assert_frame_equal(cosim.load_results("again.h5").table, first.table)


@pytest.mark.slow
def test_a_point_where_a_policy_always_fails_is_not_compared(cli):
    def picky(view):
        if len(view.vehicles) == 32:  # 30 are at work
            raise ValueError("not two")

    keys = {"sweep": {"vehicles.0.count": [1, 2, 3]}, "precision": 10, "replications": 3}
    results = cosim.run("ieee69", [picky, "uncontrolled"], overrides={"network.load_scale": 0.3}, **keys, **SHORT)
    assert results.scenario["replications"] == 3
    assert results.compare().index.unique("point").tolist() == [0, 2]
    hosted = results.hosting_capacity()[["capacity", "limited_by"]]
    assert hosted.to_numpy().tolist() == [[1, "failed replications"], [3, "the sweep's end"]]
    assert "nothing to compare at 1 point" in cli("compare", "r.h5")[1]
    assert "At point 1 no replication" in cli("report", "r.h5", "--point=1")[2]


@pytest.mark.parametrize(
    ("flag", "cure"),
    [("--metric=losses_kwh", "--precision"), ("--sweep=policy.fuzzy-reserve.floor_soc=0.4,contract", "--policy")],
)
def test_a_flag_that_would_do_nothing_is_refused(flag, cure, cli):
    code, _, err = cli(*RUN, flag)
    assert (code, cure in err) == (2, True)
