"""The paper's Algorithm 2: five phases for any number of edges."""

from collections.abc import Callable

import numpy as np

from hflbed.scheduling.bandwidth import allocate, shares_by_cvxpy, shares_by_root
from hflbed.scheduling.instance import Indexes, Instance, restrict
from hflbed.scheduling.model import Decision
from hflbed.scheduling.paper.cpr import migrate, swap
from hflbed.scheduling.paper.fedch import fedch
from hflbed.scheduling.paper.greedy import bag, greedy_transfer, max_snr
from hflbed.scheduling.paper.tsdp import algorithm_1, tsdp

Associate = Callable[[Instance], Indexes]

STARTS: dict[str, Associate] = {"max-snr": max_snr, "bag": bag, "fedch": fedch}
TSDP_FORMS: dict[str, Associate] = {"fast": tsdp, "algorithm-1": algorithm_1}
BANDWIDTH_SOLVERS = {"root": shares_by_root, "cvxpy": shares_by_cvxpy}
CPR_PASSES = {"migrate": migrate, "swap": swap}


def tsdp_assisted(
    instance: Instance,
    *,
    start: str = "max-snr",
    phases: int = 5,
    form: str = "fast",
    bandwidth: str = "root",
    cpr: str = "migrate",
    cpr_passes: int = 10,
) -> Decision:
    """Run the first `phases` of: a baseline, TSDP on pairs of edges, GST, best shares, CPR."""
    association = STARTS[start](instance)
    if phases >= 2:
        association = _optimize_pairs(instance, association, TSDP_FORMS[form])
    if phases >= 3:
        association = greedy_transfer(instance, association)
    if phases < 4:
        return Decision(association)
    for _ in range(cpr_passes if phases == 5 else 0):
        improved = CPR_PASSES[cpr](instance, association)
        if improved is None:
            break
        association = improved
    return Decision(association, allocate(instance, association, BANDWIDTH_SOLVERS[bandwidth]))


def _optimize_pairs(instance: Instance, start: Indexes, solve: Associate) -> Indexes:
    """Edges 0 and 1 divide their clients optimally, then 2 and 3; an odd one out keeps its own."""
    association = start.copy()
    for first in range(0, instance.edges - 1, 2):
        pair = np.array([first, first + 1])
        clients = np.flatnonzero(start // 2 == first // 2)
        if clients.size:
            association[clients] = pair[solve(restrict(instance, clients, pair))]
    return association
