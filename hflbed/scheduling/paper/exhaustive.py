"""Exhaustive search under equal shares: every choice of clients, and every association."""

import math
from itertools import combinations, islice

import numpy as np

from hflbed.errors import InputError
from hflbed.scheduling.instance import Indexes, Instance, ready_s
from hflbed.scheduling.model import UNSELECTED

# Associations times the clients and edges in each: a few seconds of work.
_MAX_CELLS = 1.2e8
_CELLS_AT_ONCE = 1 << 17


def check_size(clients: int, edges: int, select: int | None) -> None:
    """Refuse a search that would not finish, without computing its astronomical size."""
    total = select or clients
    log_choices = math.lgamma(clients + 1) - math.lgamma(total + 1)
    log_choices -= math.lgamma(clients - total + 1)
    log_count = log_choices + total * math.log(edges)
    if log_count + math.log(total + edges) > math.log(_MAX_CELLS):
        raise InputError(
            f"exhaustive search of {clients} clients on {edges} edges is too large: about "
            f"10^{log_count / math.log(10):.0f} associations, and it stops at a few million; "
            "use tsdp on two edges, or joint or exact on more"
        )


def exhaustive(instance: Instance, select: int | None = None) -> Indexes:
    """The first optimal association in lexicographic order."""
    total, edges = select or instance.clients, instance.edges
    per_choice = edges**total
    rows_at_once = max(1, _CELLS_AT_ONCE // (total + edges))
    place_values = edges ** np.arange(total - 1, -1, -1)
    choices = combinations(range(instance.clients), total)
    best_s, best = np.inf, np.full(instance.clients, UNSELECTED, dtype=np.intp)
    while batch := list(islice(choices, max(1, rows_at_once // per_choice))):
        chosen = np.array(batch)[:, None, :]
        for start in range(0, per_choice, rows_at_once):
            codes = np.arange(start, min(start + rows_at_once, per_choice))
            edge = codes[:, None] // place_values % edges
            slots = edge + edges * np.arange(len(codes))[:, None]
            upload_s = instance.upload_s[chosen, edge] * np.bincount(slots.ravel())[slots]
            times_s = ready_s(instance)[chosen, edge] + upload_s + instance.backbone_s[edge]
            latency_s = times_s.max(axis=2)
            choice, code = np.unravel_index(latency_s.argmin(), latency_s.shape)
            if latency_s[choice, code] < best_s:
                best_s = latency_s[choice, code]
                best[:] = UNSELECTED
                best[chosen[choice, 0]] = edge[code]
    return best
