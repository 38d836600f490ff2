"""A Dask cluster of threads in this process. One of real processes is in test_resuming.py."""

import pandas as pd
import pytest
from helpers import battery, fixed, quiet

import cosim


def test_a_cluster_gives_the_local_results():
    distributed = pytest.importorskip("distributed")
    scenario = quiet(vehicles=[{"count": 3}], batteries=[battery()], replications=3)
    policies = {"uncontrolled": "uncontrolled", "filling": fixed(batteries_kw=2)}
    local = cosim.run(scenario, policies, workers=1)
    threads = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(dashboard_address="127.0.0.1:0", protocol="tcp://", **threads) as client:
        spread = cosim.run(scenario, policies, scheduler=client, batch_size=2)
        assert any(prefix.startswith("cosim") for prefix in client.cluster.scheduler.task_prefixes)
    pd.testing.assert_frame_equal(spread.table, local.table)
