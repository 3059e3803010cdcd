"""Seeded small instances, and slow plain answers that share no code with the package."""

import math
from functools import cache
from itertools import combinations, product

import numpy as np

from hflbed.scheduling import Instance


def small_instance(seed, *, edges=None, most_clients=6):
    """By turns smooth, full of ties and zeros, or from microseconds to hours; some links cut."""
    rng = np.random.default_rng(seed)
    clients, edges = rng.integers(1, most_clients + 1), edges or rng.integers(1, 5)
    draw = (
        lambda shape: rng.uniform(0.1, 10, shape),
        lambda shape: rng.integers(0, 4, shape).astype(float),
        lambda shape: 10 ** rng.uniform(-6, 4, shape),
        lambda shape: rng.integers(1, 6, shape) / 10,
    )[seed % 4]
    upload_s = draw((clients, edges))
    if seed % 3 == 0:
        cut = rng.random((clients, edges)) < 0.4
        cut[np.arange(clients), rng.integers(edges, size=clients)] = False
        upload_s[cut] = np.inf
    return Instance(draw(clients), upload_s, draw(edges))


def tight_instance(seed, clients, edges):
    """Uploads take most of the round, so the association matters."""
    rng = np.random.default_rng(seed)
    upload_s = rng.uniform(1, 10, (clients, edges))
    return Instance(rng.uniform(0, 3, clients), upload_s, rng.uniform(0, 3, edges))


def latency_of(instance, association, shares):
    return max(
        instance.compute_s[m] + instance.upload_s[m, n] / share + instance.backbone_s[n]
        for m, (n, share) in enumerate(zip(association, shares, strict=True))
        if n is not None
    )


def finish_s(compute_s, upload_s):
    """The best finish time of one edge, by bisection."""
    low, high = max(compute_s), max(compute_s) + sum(upload_s)
    while low < (middle := (low + high) / 2) < high:
        if sum(b / (middle - a) for a, b in zip(compute_s, upload_s, strict=True)) > 1:
            low = middle
        else:
            high = middle
    return high


def judge(instance, *, equal):
    """A function from {client: edge} to the latency, under equal or best shares."""

    @cache
    def edge_s(edge, members):
        compute_s = [float(instance.compute_s[m]) for m in members]
        upload_s = [float(instance.upload_s[m, edge]) for m in members]
        if equal or math.inf in upload_s:
            last_s = max(a + len(members) * b for a, b in zip(compute_s, upload_s, strict=True))
        else:
            last_s = finish_s(compute_s, upload_s)
        return last_s + instance.backbone_s[edge]

    return lambda edge_of: max(
        edge_s(edge, tuple(m for m in edge_of if edge_of[m] == edge))
        for edge in set(edge_of.values())
    )


def optimum(instance, *, equal, select=None):
    latency = judge(instance, equal=equal)
    return min(
        latency(dict(zip(chosen, edges, strict=True)))
        for chosen in combinations(range(instance.clients), select or instance.clients)
        for edges in product(range(instance.edges), repeat=len(chosen))
    )
