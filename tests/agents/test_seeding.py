import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cosim.agents.chance import Chance
from cosim.agents.seeding import pcg64_states


@given(st.lists(st.binary(min_size=32, max_size=32), min_size=1, max_size=6))
@example([bytes(range(32)), bytes(4) + bytes(range(1, 29)), bytes(32), b"\xff" * 32])
@settings(max_examples=50, deadline=None, derandomize=True)
def test_many_keys_give_the_states_that_numpy_gives_each(keys):
    assert pcg64_states(keys) == [np.random.PCG64(int.from_bytes(key, "big")).state for key in keys]


@pytest.mark.parametrize("count", [0, 3, 40])
def test_streams_start_alike_however_many_are_asked_for(count):
    chance = Chance(seed=7, replication=2)
    names = [("vehicles", "hôme", number) for number in range(count)]
    assert chance.starts(names) == [chance.stream(*name).bit_generator.state for name in names]
