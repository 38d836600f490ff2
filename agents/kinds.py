"""Every kind of device. To add one, write its module and name it here.

The scenario's tables, the placement, the view, the set-points, the metrics, the traces and the learning spaces are
all read from this list.
"""

from cosim.agents.batteries import Batteries
from cosim.agents.community_storage import CommunityStorage
from cosim.agents.controlled import ControlledGroup
from cosim.agents.custom import CustomAgents
from cosim.agents.group import Group
from cosim.agents.heat_pumps import HeatPumps
from cosim.agents.inverters import Inverters
from cosim.agents.loads import Loads
from cosim.agents.pv import PV
from cosim.agents.thermal import Thermal
from cosim.agents.turbines import Wind
from cosim.agents.vehicles import Vehicles

KINDS: tuple[type[Group], ...] = (
    Loads,
    Vehicles,
    Batteries,
    CommunityStorage,
    Wind,
    PV,
    Inverters,
    Thermal,
    HeatPumps,
    CustomAgents,
)

CONTROLLED = tuple(kind for kind in KINDS if issubclass(kind, ControlledGroup))
SERVICES = tuple(name for kind in KINDS for name, metric in kind.metrics.items() if metric.is_service)
TABLES = {kind.table.name: kind.table.spec for kind in KINDS if kind.table}
"""The settings of one table, by the name of its list in a scenario."""
