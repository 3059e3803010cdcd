"""Association and shares together: search between a proven lower bound and the best plan so far."""

from collections.abc import Callable

import numpy as np

from hflbed.scheduling.bandwidth import allocate, edge_times_s
from hflbed.scheduling.instance import Floats, Indexes, Instance
from hflbed.scheduling.joint.beam import pack
from hflbed.scheduling.joint.relaxation import SAFETY, packing_needs, relax
from hflbed.scheduling.joint.repair import repair
from hflbed.scheduling.model import UNSELECTED, Decision
from hflbed.scheduling.paper.assisted import tsdp_assisted
from hflbed.scheduling.paper.greedy import max_snr
from hflbed.scheduling.selection.quickest import choose_clients, decide_among

# The search ends this close to the bound.
_GOOD_ENOUGH = 1e-3
# The effort is counted in steps and never in seconds, so that a plan is the same on any machine.
_DEADLINES = 6
_BEAM_WIDTH = 200
_BEAM_MAX_LINKS = 2000
_REPAIR_STEPS_PER_EDGE = 30


def joint(instance: Instance, select: int | None = None) -> Decision:
    """A plan that is never worse than `tsdp-assisted`, and a bound that no plan can beat."""
    if select is None or select == instance.clients:
        start = tsdp_assisted(instance)
    else:
        start = decide_among(instance, choose_clients(instance, select), tsdp_assisted)
    search = _Search(instance, start.association)
    if instance.upload_s.size <= _BEAM_MAX_LINKS:
        search.bisect(search.branch)
    search.bisect(search.repair)
    return Decision(search.best, allocate(instance, search.best), search.bound_s)


class _Search:
    """The best plan and the best bound so far, and the ways to bring them together."""

    def __init__(self, instance: Instance, start: Indexes) -> None:
        self._instance = instance
        self.best, self._best_s = start, float(edge_times_s(instance, start).max())
        self._left_out = int((start == UNSELECTED).sum())
        relaxation = relax(instance, self._best_s, instance.clients - self._left_out)
        self.bound_s, self._prices = relaxation.lower_bound_s, relaxation.prices
        self._offer(_rounded(relaxation.fractions, self._needs(self.bound_s * (1 + _GOOD_ENOUGH))))

    def bisect(self, attempt: Callable[[float], None]) -> None:
        """Try deadlines halfway between the best plan and the last one that was missed."""
        missed_s = self.bound_s
        for _ in range(_DEADLINES):
            if self._best_s <= missed_s * (1 + _GOOD_ENOUGH):
                break
            deadline_s = (missed_s + self._best_s) / 2
            attempt(deadline_s)
            if self._best_s > deadline_s * (1 + 100 * SAFETY):
                missed_s = deadline_s

    def branch(self, deadline_s: float) -> None:
        packing, complete = pack(self._needs(deadline_s), self._prices, _BEAM_WIDTH)
        if packing is not None:
            self._offer(packing)
        elif complete:
            self.bound_s = deadline_s

    def repair(self, deadline_s: float) -> None:
        steps = _REPAIR_STEPS_PER_EDGE * self._instance.edges
        start = np.where(self.best == UNSELECTED, self._instance.edges, self.best)
        self._offer(repair(self._needs(deadline_s), self._prices, start, steps))

    def _needs(self, deadline_s: float) -> Floats:
        return packing_needs(self._instance, self._left_out, deadline_s)

    def _offer(self, packing: Indexes) -> None:
        association = self._with_exact_selection(packing) if self._left_out else packing
        latency_s = float(edge_times_s(self._instance, association).max())
        if latency_s < self._best_s * (1 - SAFETY):
            self.best, self._best_s = association, latency_s

    def _with_exact_selection(self, packing: Indexes) -> Indexes:
        """A packing may leave out too few or too many. The clients' needs settle the rest."""
        sits_out = packing == self._instance.edges
        association = np.where(sits_out, max_snr(self._instance), packing)
        needs = self._needs(self._best_s)[np.arange(len(packing)), association]
        association[np.lexsort((needs, sits_out))[-self._left_out :]] = UNSELECTED
        return association


def _rounded(fractions: Floats, needs: Floats) -> Indexes:
    """Give each split client whole to the edge that rounding has so far shortchanged most."""
    association: Indexes = fractions.argmax(axis=1)
    needs = np.minimum(needs, 1)
    owed = np.zeros(needs.shape[1])
    split = np.flatnonzero(fractions.max(axis=1) < 0.99)
    for client in split[np.argsort(-needs[split, association[split]], kind="stable")]:
        row = fractions[client]
        owed += row * needs[client]
        edge = np.where(row > 0.05 * row.max(), owed - needs[client] / 2, -np.inf).argmax()
        owed[edge] -= needs[client, edge]
        association[client] = edge
    return association
