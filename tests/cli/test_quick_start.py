import subprocess
import sys

import pandapower as pp
import pytest

import cosim
from cosim.networks.working_copy import without_profiles

SCRIPT = """
import sys
from cosim.cli.quick_start import import_for_a_run

import_for_a_run()
import cosim

cosim.run("microgrid", ["uncontrolled"], replications=1, days=1, workers=1)
unused = sys.modules.keys() & {"matplotlib", "scipy.stats", "pyomo", "openpyxl", "pandera", "pandapower.control"}
assert not unused, unused

%s
import pandapower as pp
print(*vars(pp), *vars(pp.plotting))
"""


@pytest.mark.slow
@pytest.mark.parametrize("use", ["from pandapower.networks import case9", "import pandapower; pandapower.from_json"])
def test_a_run_leaves_out_what_it_does_not_use_and_a_users_code_still_gets_all_of_pandapower(use):
    finished = subprocess.run([sys.executable, "-c", SCRIPT % use], capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
    offered = vars(pp) | vars(pp.plotting)
    expected = {name for name, value in offered.items() if callable(value)}
    assert expected <= set(finished.stdout.split())


@pytest.mark.slow
def test_the_saved_network_is_what_pandapower_would_write():
    feeder = cosim.load_feeder("ieee69")
    assert feeder._json() == pp.to_json(without_profiles(feeder.net))
