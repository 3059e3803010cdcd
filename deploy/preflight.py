"""What a valid scenario can still get wrong, found before any process is started."""

from hflbed.emulation.trace import open_traces
from hflbed.scenario import Scenario
from hflbed.scheduling.planner import load_policy


def preflight(scenario: Scenario) -> None:
    open_traces(scenario)
    load_policy(scenario.policy, scenario.policy_options)
