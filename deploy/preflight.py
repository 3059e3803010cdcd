"""What a valid scenario can still get wrong, found before any process is started."""

from hflbed.cloud.measuring.estimators import load_estimator
from hflbed.emulation.trace import open_traces
from hflbed.errors import InputError
from hflbed.scenario import Scenario
from hflbed.scheduling.planner import load_policy


def preflight(scenario: Scenario, *, simulated: bool = False) -> None:
    if scenario.estimator == "oracle" and not simulated:
        raise InputError("estimator: oracle is handed the truth, so it works only in a simulation")
    open_traces(scenario)
    load_policy(scenario.policy, scenario.policy_options)
    load_estimator(scenario.estimator)
