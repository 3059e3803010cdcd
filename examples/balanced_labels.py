"""A policy that gives each edge a like mix of classes. It needs `share_label_counts: true`."""

import numpy as np

from hflbed.scheduling import best_shares


def plan(instance, context):
    """Largest client first, each to the edge in reach that holds least of its classes."""
    counts = context.label_counts
    if counts is None:
        raise ValueError("this policy needs share_label_counts: true")
    held = np.zeros((instance.edges, counts.shape[1]))
    association = [0] * instance.clients
    for client in np.argsort(-context.samples, kind="stable"):
        overlap = np.where(np.isfinite(instance.upload_s[client]), held @ counts[client], np.inf)
        association[client] = edge = int(overlap.argmin())
        held[edge] += counts[client]
    return association, best_shares(instance, association)
