"""FedCH as the paper outlines it: balanced clusters, matched to edges through their heads."""

import numpy as np

from hflbed.scheduling.instance import Floats, Indexes, Instance
from hflbed.scheduling.paper.greedy import max_snr

# Each step of the clustering is an M × M assignment problem.
MAX_CLIENTS = 2000
_MAX_STEPS = 20


def fedch(instance: Instance) -> Indexes:
    """Cluster the clients by their rows of β and by α, and give each cluster an edge."""
    from scipy.optimize import linear_sum_assignment

    reachable = np.isfinite(instance.upload_s)
    far_s = 2 * instance.upload_s[reachable].max() or 1.0
    upload_s = np.where(reachable, instance.upload_s, far_s)
    points = np.hstack([_standardized(upload_s), _standardized(instance.compute_s[:, None])])
    cluster, heads = _balanced_clusters(points, min(instance.clients, instance.edges))
    association: Indexes = linear_sum_assignment(upload_s[heads])[1][cluster]
    in_reach = reachable[np.arange(instance.clients), association]
    return np.where(in_reach, association, max_snr(instance))


def _standardized(columns: Floats) -> Floats:
    """Scale a group of features to a total variance of 1, so that place and speed weigh alike."""
    return np.asarray(columns / (np.sqrt(columns.var(axis=0).sum()) or 1.0))


def _balanced_clusters(points: Floats, count: int) -> tuple[Indexes, Indexes]:
    """k-means with sizes that differ by at most one. Returns the labels and each cluster's head."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    seeds = [int(cdist(points, points.mean(axis=0, keepdims=True)).argmax())]
    while len(seeds) < count:
        seeds.append(int(cdist(points, points[seeds]).min(axis=1).argmax()))
    distances = cdist(points, points[seeds], "sqeuclidean")
    seats = np.arange(len(points)) % count
    cluster = np.full(len(points), -1)
    for _ in range(_MAX_STEPS):
        previous, cluster = cluster, seats[linear_sum_assignment(distances[:, seats])[1]]
        if (cluster == previous).all():
            break
        centres = [points[cluster == label].mean(axis=0) for label in range(count)]
        distances = cdist(points, centres, "sqeuclidean")
    own = np.where(cluster[:, None] == np.arange(count), distances, np.inf)
    return cluster, own.argmin(axis=0)
