import numpy as np

from cosim.foundation.compiling import compiled, piece

SOURCE = """
FACTOR = {factor}

@piece
def scaled(value):
    return FACTOR * value

@compiled
def total(values):
    return scaled(values[0]) + scaled(values[1])
"""


def total_with(factor):
    """As if a module of the package had been edited."""
    namespace = {"__name__": "cosim.errors", "compiled": compiled, "piece": piece}
    exec(SOURCE.format(factor=factor), namespace)
    return namespace["total"]


def test_code_is_kept_until_something_that_it_uses_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    versions = [total_with(2), total_with(2), total_with(3)]
    assert [total(np.ones(2)) for total in versions] == [4, 4, 6]
    assert [len(total.stats.cache_hits) for total in versions] == [0, 1, 0]


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    total_with(2)(np.ones(2))
    (entry,) = tmp_path.rglob("*.nbc")
    entry.write_bytes(entry.read_bytes()[:100])
    assert total_with(2)(np.ones(2)) == 4
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(entry))
    assert total_with(2)(np.ones(2)) == 4
