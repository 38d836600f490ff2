"""Loads of every kind scale together, and every rated branch has a name and two ends."""

import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import cosim
from cosim.networks.empty_network import empty_network
from cosim.networks.unbalanced.feeder import ThreePhaseFeeder


def chain(scale=1.0):
    net = empty_network()
    buses = pp.create_buses(net, 4, vn_kv=10, index=[7, 3, 9, 5])
    pp.create_ext_grid(net, 7)
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 2, 0.4, 0.3, 0, 0.2)
    pp.create_load(net, 3, 0.2, 0.05, scaling=scale)
    pp.create_asymmetric_load(net, 9, 0.1, 0.2, 0.05, q_b_mvar=0.04, scaling=scale)
    pp.create_motor(net, 5, 0.18, 0.8, efficiency_percent=90, loading_percent=50, scaling=scale)
    pp.create_ward(net, 9, *scale * np.array([0.1, 0.02, 0.3, -0.1]))
    pp.create_xward(net, 5, *scale * np.array([0.05, 0.02, 0.15, 0.1]), r_ohm=0, x_ohm=30, vm_pu=1.0)
    pp.create_asymmetric_sgen(net, 3, 0.03, 0.01, 0.02)
    pp.create_sgen(net, 5, 0.1)
    pp.create_storage(net, 9, 0.04, 1)
    return net


@pytest.mark.slow_after_first
@pytest.mark.parametrize("scale", [0, 0.4, 1])
def test_load_scale_reaches_loads_of_every_kind(scale):
    feeder = cosim.load_feeder(chain())
    expected = chain(scale)
    pp.runpp(expected, numba=False)
    nothing = np.zeros((1, 4))
    for flow in (feeder.solve(nothing, load_scale=scale), feeder._referee().solve(nothing, nothing, [scale])):
        assert_allclose(flow.vm_pu[0], expected.res_bus.vm_pu.loc[expected.bus.index], atol=1e-7)
        assert flow.import_kw[0] == pytest.approx(1e3 * expected.res_ext_grid.p_mw.sum(), abs=0.01)


@pytest.mark.slow
def test_the_grid_counts_loads_and_generators_of_every_kind():
    grid = cosim.load_feeder(chain())._grid
    assert_allclose(grid.load_kw, [0, 200, 750, 300])
    assert_allclose(grid.generation_kw, [0, 60, 0, 100])


@pytest.mark.slow
def test_the_users_network_is_left_as_it_was():
    net = chain()
    before = copy.deepcopy(net)
    cosim.load_feeder(net)._referee()
    assert pp.toolbox.nets_equal(net, before)


@pytest.mark.slow
def test_branches_have_distinct_names_and_their_ends():
    net = chain()
    pp.create_line_from_parameters(net, 7, 5, 2, 0.4, 0.3, 0, 0.2)
    net.line["name"] = ["Mill Lane", None, "twin", "twin"]
    branches = cosim.load_feeder(net)._branches
    assert [branch.name for branch in branches] == ["Mill Lane", "line 1", "twin (line 2)", "twin (line 3)"]
    assert [(branch.from_bus, branch.to_bus) for branch in branches] == [(0, 1), (1, 2), (2, 3), (0, 3)]


@pytest.mark.slow
def test_three_phase_branches_end_where_the_phase_model_has_them():
    feeder = ThreePhaseFeeder(line_rating_a=400)
    ends = [[feeder.bus_names[branch.from_bus], feeder.bus_names[branch.to_bus]] for branch in feeder._branches]
    assert ends == [line[:2] for line in feeder._data.tables["lines"]]
