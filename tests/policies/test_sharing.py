import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.policies.sharing import in_order

DEVICE = st.tuples(st.sampled_from([0, 3.7, 11, 22]), st.sampled_from([-1, 0, 0.5, 2, 9, np.inf]))


@given(st.lists(DEVICE, max_size=80), st.sampled_from([0, 11, 44, np.inf]) | st.floats(-5, 900))
@settings(max_examples=200, deadline=None, derandomize=True)
def test_power_is_shared_as_by_going_down_a_sorted_queue(devices, total_kw):
    limits_kw, rank = np.array(devices, dtype=float).reshape(-1, 2).T.copy()
    expected_kw = np.zeros(len(devices))
    left_kw = max(total_kw, 0)
    for device in np.argsort(rank, kind="stable"):
        expected_kw[device] = min(limits_kw[device], left_kw)
        left_kw -= expected_kw[device]
    granted_kw = in_order(np.full((1, 1), float(total_kw)), limits_kw[None], rank[None])
    np.testing.assert_allclose(granted_kw[0], expected_kw, rtol=0, atol=1e-9)
