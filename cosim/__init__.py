"""Compare dispatch policies on a feeder by discrete-event Monte-Carlo simulation.

The names in `__all__` are the public interface. They load on first use, so importing this is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.agents.aggregator import PolicyError
    from cosim.agents.custom import Agent, AgentError
    from cosim.agents.mmrp import MMRP
    from cosim.agents.view import SetPoints, View
    from cosim.api import run
    from cosim.errors import InputError
    from cosim.networks.feeder import Feeder, load_feeder
    from cosim.networks.flow import NetworkError
    from cosim.policies.base import Policy
    from cosim.results.results import Results, load_results
    from cosim.series.reader import read_series

_HOMES = {
    "Agent": "agents.custom",
    "AgentError": "agents.custom",
    "Feeder": "networks.feeder",
    "InputError": "errors",
    "MMRP": "agents.mmrp",
    "NetworkError": "networks.flow",
    "Policy": "policies.base",
    "PolicyError": "agents.aggregator",
    "Results": "results.results",
    "SetPoints": "agents.view",
    "View": "agents.view",
    "load_feeder": "networks.feeder",
    "load_results": "results.results",
    "read_series": "series.reader",
    "run": "api",
}
__all__ = [
    "MMRP",
    "Agent",
    "AgentError",
    "Feeder",
    "InputError",
    "NetworkError",
    "Policy",
    "PolicyError",
    "Results",
    "SetPoints",
    "View",
    "load_feeder",
    "load_results",
    "read_series",
    "run",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("feeder-cosim")
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute '{name}'")
    globals()[name] = value = getattr(import_module(f"cosim.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
