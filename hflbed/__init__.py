"""A testbed for hierarchical federated learning.

The names here and in `hflbed.scheduling` are the public interface. All else is private.
They load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hflbed.errors import InputError, RunError

if TYPE_CHECKING:
    from hflbed.experiments.run import run, simulate
    from hflbed.learning.strategies.interface import Strategy
    from hflbed.learning.task import Task
    from hflbed.records.reader import Run, read_run
    from hflbed.scenario import Scenario, load_scenario

__all__ = [
    "InputError",
    "Run",
    "RunError",
    "Scenario",
    "Strategy",
    "Task",
    "load_scenario",
    "read_run",
    "run",
    "simulate",
]

_HOMES = {
    "Run": "hflbed.records.reader",
    "Scenario": "hflbed.scenario",
    "Strategy": "hflbed.learning.strategies.interface",
    "Task": "hflbed.learning.task",
    "load_scenario": "hflbed.scenario",
    "read_run": "hflbed.records.reader",
    "run": "hflbed.experiments.run",
    "simulate": "hflbed.experiments.run",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'hflbed' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
