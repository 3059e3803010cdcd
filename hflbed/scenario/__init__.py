"""The validated scenario and the built-in ones."""

from hflbed.scenario.load import builtin_scenarios, load_scenario
from hflbed.scenario.model import Scenario
from hflbed.scenario.nodes import Client, Edge, Fault, Radio

__all__ = ["Client", "Edge", "Fault", "Radio", "Scenario", "builtin_scenarios", "load_scenario"]
