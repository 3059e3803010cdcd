"""Critical path reduction: one pass of CPR-M or CPR-S, under the best shares.

Every client of the critical edge finishes last, so each is tried in index order. A change helps
if all edges then fit within a deadline just under the present latency, which needs no root.
"""

import numpy as np

from hflbed.scheduling.bandwidth import edge_s, edge_times_s
from hflbed.scheduling.instance import Floats, Indexes, Instance
from hflbed.scheduling.model import edge_loads, needed_shares

# A smaller relative gain could be rounding.
_LEAST_GAIN = 1e-11


def migrate(instance: Instance, association: Indexes) -> Indexes | None:
    """CPR-M: the first move of a critical client that shortens the round, if there is one."""
    critical, needs, loads = _critical_edge(instance, association)
    if np.delete(loads, critical).max(initial=0) > 1:
        return None  # another edge is as late, and taking a client cannot help it
    for client in np.flatnonzero(association == critical):
        has_room = loads + needs[client] <= 1
        if loads[critical] - needs[client, critical] <= 1 and has_room.any():
            moved = association.copy()
            moved[client] = has_room.argmax()
            return moved
    return None


def swap(instance: Instance, association: Indexes) -> Indexes | None:
    """CPR-S: the best swap of the first critical client for which one shortens the round."""
    critical, needs, loads = _critical_edge(instance, association)
    own = needs[np.arange(instance.clients), association]
    late = loads > 1
    no_third_is_late = late.sum() - late[critical] - late[association] == 0
    for client in np.flatnonzero(association == critical):
        helps = (
            (association != critical)
            & no_third_is_late
            & (loads[critical] - own[client] + needs[:, critical] <= 1)
            & (loads[association] - own + needs[client, association] <= 1)
        )
        if helps.any():
            return _best_swap(instance, association, int(client), np.flatnonzero(helps))
    return None


def _critical_edge(instance: Instance, association: Indexes) -> tuple[int, Floats, Floats]:
    """The latest edge, and the needed shares and edge loads for a slightly shorter round."""
    times_s = edge_times_s(instance, association)
    deadline_s = np.nextafter(times_s.max() * (1 - _LEAST_GAIN), -1)
    # Any need above 1 is too much, and a finite one can be subtracted again.
    needs = np.minimum(needed_shares(instance, deadline_s), 2)
    return int(times_s.argmax()), needs, edge_loads(needs, association)


def _best_swap(instance: Instance, association: Indexes, client: int, partners: Indexes) -> Indexes:
    times_s = edge_times_s(instance, association)
    best_s, best = np.inf, association
    for partner in partners:
        swapped, after_s = association.copy(), times_s.copy()
        swapped[[client, partner]] = association[[partner, client]]
        for edge in swapped[[client, partner]]:
            after_s[edge] = edge_s(instance, np.flatnonzero(swapped == edge), edge)
        if after_s.max() < best_s:
            best_s, best = after_s.max(), swapped
    return best
