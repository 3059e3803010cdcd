"""A policy of your own. Try it: hflbed run --set policy=examples/my_policy.py:plan"""

import numpy as np

from hflbed.scheduling import best_shares


def plan(instance):
    """Slowest client first, each to the edge whose queue of uploads would end soonest."""
    busy_s = instance.backbone_s.copy()
    association = [0] * instance.clients
    for client in np.argsort(-instance.compute_s, kind="stable"):
        edge = int(np.argmin(busy_s + instance.upload_s[client]))  # out of reach is inf
        busy_s[edge] += instance.upload_s[client, edge]
        association[client] = edge
    return association, best_shares(instance, association)
