"""The latency model and the policies: functions from one round's delays to a plan."""

from hflbed.scheduling.context import Context
from hflbed.scheduling.instance import Instance
from hflbed.scheduling.model import Plan
from hflbed.scheduling.planner import best_shares, latency, lower_bound, plan

__all__ = ["Context", "Instance", "Plan", "best_shares", "latency", "lower_bound", "plan"]
