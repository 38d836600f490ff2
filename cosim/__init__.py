"""Compare dispatch policies on a feeder by discrete-event Monte-Carlo simulation.

The names in `__all__` are the public interface. They load on first use, so importing this is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim.foundation.checkout import stand_in_for_links

if TYPE_CHECKING:
    from cosim.agents.aggregator import PolicyError
    from cosim.agents.custom import Agent, AgentError, Terminal
    from cosim.agents.mmrp import MMRP
    from cosim.agents.view import SetPoints, View
    from cosim.api import run, study, validate
    from cosim.coupling.environment import make_env
    from cosim.coupling.mosaik import MosaikSimulator
    from cosim.coupling.simulation import Simulation
    from cosim.coupling.vector_environment import make_vector_env
    from cosim.errors import AccuracyWarning, InputError
    from cosim.forecasting.base import Forecaster
    from cosim.inputs.reader import read_series
    from cosim.inputs.weather_fit import fit_weather
    from cosim.inputs.wind_fit import fit_mmrp
    from cosim.methods.fluid_queue.methods import smallest_battery_kwh, soc_distribution
    from cosim.methods.fuzzy.controller import FuzzyController
    from cosim.methods.job import Job, Study
    from cosim.networks.feeder import Feeder
    from cosim.networks.flow import NetworkError
    from cosim.optimisation.site import Site
    from cosim.policies.base import Policy
    from cosim.report.findings import Findings
    from cosim.report.summary import summarise
    from cosim.results.results import Results, load_results
    from cosim.runs.solves import solved_models
    from cosim.scenario.feeders import load_feeder
    from cosim.simulation.replication import Replication

stand_in_for_links()

_HOMES = {
    "AccuracyWarning": "errors",
    "Agent": "agents.custom",
    "AgentError": "agents.custom",
    "Feeder": "networks.feeder",
    "Findings": "report.findings",
    "Forecaster": "forecasting.base",
    "FuzzyController": "methods.fuzzy.controller",
    "InputError": "errors",
    "Job": "methods.job",
    "MMRP": "agents.mmrp",
    "MosaikSimulator": "coupling.mosaik",
    "NetworkError": "networks.flow",
    "Policy": "policies.base",
    "PolicyError": "agents.aggregator",
    "Replication": "simulation.replication",
    "Results": "results.results",
    "SetPoints": "agents.view",
    "Simulation": "coupling.simulation",
    "Site": "optimisation.site",
    "Study": "methods.job",
    "Terminal": "agents.custom",
    "View": "agents.view",
    "fit_mmrp": "inputs.wind_fit",
    "fit_weather": "inputs.weather_fit",
    "load_feeder": "scenario.feeders",
    "load_results": "results.results",
    "make_env": "coupling.environment",
    "make_vector_env": "coupling.vector_environment",
    "read_series": "inputs.reader",
    "run": "api",
    "smallest_battery_kwh": "methods.fluid_queue.methods",
    "soc_distribution": "methods.fluid_queue.methods",
    "solved_models": "runs.solves",
    "study": "api",
    "summarise": "report.summary",
    "validate": "api",
}
__all__ = [
    "MMRP",
    "AccuracyWarning",
    "Agent",
    "AgentError",
    "Feeder",
    "Findings",
    "Forecaster",
    "FuzzyController",
    "InputError",
    "Job",
    "MosaikSimulator",
    "NetworkError",
    "Policy",
    "PolicyError",
    "Replication",
    "Results",
    "SetPoints",
    "Simulation",
    "Site",
    "Study",
    "Terminal",
    "View",
    "fit_mmrp",
    "fit_weather",
    "load_feeder",
    "load_results",
    "make_env",
    "make_vector_env",
    "read_series",
    "run",
    "smallest_battery_kwh",
    "soc_distribution",
    "solved_models",
    "study",
    "summarise",
    "validate",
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
