"""Divide one training set among the clients. Each client works out the same division."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hflbed.errors import InputError
from hflbed.scenario.task import Partition
from hflbed.seeds import random_stream


def divide(
    partition: Partition, samples: int, labels: Callable[[], NDArray[Any]], clients: int, seed: int
) -> list[NDArray[np.int64]]:
    """Return each client's sample indexes. ``labels`` is called only if the kind needs them."""
    check_client_count(partition, clients)
    random = random_stream(seed, "partition")
    order = random.permutation(samples)
    if partition.kind == "iid":
        return np.array_split(order, clients)
    if partition.kind == "unequal":
        sizes = random.normal(0, partition.sigma, clients)
        return _cut(order, np.exp(sizes - sizes.max()))
    if partition.kind == "sizes":
        return _cut_exactly(order, partition.samples)
    shuffled_labels = labels()[order]
    if partition.kind == "shards":
        if partition.shards_per_client > samples:
            raise InputError(f"task.partition.shards_per_client exceeds the {samples} samples")
        by_label = order[np.argsort(shuffled_labels, kind="stable")]
        shards = np.array_split(by_label, clients * partition.shards_per_client)
        hands = random.permutation(len(shards)).reshape(clients, -1)
        return [np.concatenate([shards[index] for index in hand]) for hand in hands]
    # Proportions are drawn for each class, so that every sample is used exactly once.
    classes = [
        _cut(order[shuffled_labels == label], random.dirichlet([partition.alpha] * clients))
        for label in np.unique(shuffled_labels)
    ]
    return [np.concatenate(parts) for parts in zip(*classes, strict=True)]


def check_client_count(partition: Partition, clients: int) -> None:
    if partition.kind == "sizes" and (entries := len(partition.samples)) != clients:
        raise InputError(f"task.partition.samples has {entries} entries for {clients} clients")


def _cut(indexes: NDArray[np.int64], weights: NDArray[np.float64]) -> list[NDArray[np.int64]]:
    ends = np.rint(np.cumsum(weights) / weights.sum() * len(indexes)).astype(np.int64)
    return np.split(indexes, ends[:-1])


def _cut_exactly(indexes: NDArray[np.int64], sizes: tuple[int, ...]) -> list[NDArray[np.int64]]:
    if sum(sizes) > len(indexes):
        raise InputError(
            f"task.partition.samples adds up to {sum(sizes)}, but there are only {len(indexes)}"
        )
    return np.split(indexes, np.cumsum(sizes))[:-1]
