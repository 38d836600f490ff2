import pandapower as pp
import pytest

from cosim.networks.empty_network import empty_network


@pytest.mark.slow_after_first
@pytest.mark.parametrize("add_stdtypes", [True, False])
def test_it_is_pandapowers_whatever_became_of_the_one_before(add_stdtypes):
    used = empty_network("used", add_stdtypes=add_stdtypes)
    pp.create_bus(used, 20)
    pp.set_user_pf_options(used, tolerance_mva=1)
    used.std_types["line"]["mine"] = {}
    arguments = ("new", 60, 10, add_stdtypes)
    assert pp.to_json(empty_network(*arguments)) == pp.to_json(pp.create_empty_network(*arguments))
