"""The optimal association for two edges under equal shares, in two forms that give one plan."""

import numpy as np
from numpy.typing import NDArray

from hflbed.scheduling.instance import Floats, Indexes, Instance, ready_s
from hflbed.scheduling.model import UNSELECTED, crowded_s

# Two latencies closer than this, relatively, differ by rounding only.
_ROUNDING = 1e-14


def algorithm_1(instance: Instance) -> Indexes:
    """The paper's twin sorting, line by line, in O(M³ log M). Indexes here start at 0."""
    clients = instance.clients
    if instance.edges == 1:
        return np.zeros(clients, dtype=np.intp)
    best_s = _split_times_s(instance, 0, clients)[1].max()
    best_on_second = np.arange(clients)
    for k in range(1, clients + 1):  # k clients are on the first edge
        first_s, second_s = _split_times_s(instance, k, clients)
        primary = np.argsort(-first_s, kind="stable")
        for r in range(clients - k + 1):  # the slowest of them has primary rank r
            undecided = np.sort(primary[r + 1 :])
            secondary = undecided[np.argsort(second_s[undecided], kind="stable")]
            on_second = np.concatenate([primary[:r], secondary[: clients - k - r]])
            latency_s = max(first_s[primary[r]], second_s[on_second].max(initial=0))
            if latency_s < best_s:
                best_s, best_on_second = latency_s, on_second
    association = np.zeros(clients, dtype=np.intp)
    association[best_on_second] = 1
    return association


def tsdp(instance: Instance, select: int | None = None) -> Indexes:
    """The same optimum in near-linear time, over all clients or the best `select` of them.

    A split puts k clients on the first edge and the rest on the second. One split's latency takes
    O(M), and so does finding every split that beats it, so the candidates shrink as in a search.
    """
    total = select or instance.clients
    if instance.edges == 1:
        return _assign(instance, total, total, np.inf)
    candidates = np.arange(total + 1)
    best_s, best_k = np.inf, 0
    while candidates.size:
        k = int(candidates[len(candidates) // 2])
        latency_s = _split_s(instance, k, total)
        if latency_s < best_s:
            best_s, best_k = latency_s, k
        beats = _splits_within(instance, np.nextafter(best_s * (1 - _ROUNDING), -1), total)
        candidates = candidates[beats[candidates] & (candidates != k)]
    # Among equal splits, Algorithm 1 keeps the smallest k.
    smallest_k = int(_splits_within(instance, best_s * (1 + _ROUNDING), total).argmax())
    if smallest_k < best_k and _split_s(instance, smallest_k, total) <= best_s:
        best_k = smallest_k
    return _assign(instance, best_k, total, best_s)


def _split_times_s(instance: Instance, k: int, total: int) -> tuple[Floats, Floats]:
    """φ + d⁽²⁾ of every client on either edge; inf on an edge that the split leaves empty."""
    first_s, second_s = (
        crowded_s(instance, slice(None), edge, crowd)
        if crowd
        else np.full(instance.clients, np.inf)
        for edge, crowd in enumerate((k, total - k))
    )
    return first_s, second_s


def _split_s(instance: Instance, k: int, total: int) -> float:
    """A split's best latency: k clients must make it on one edge, the rest on the other, and
    `total` on either. By Hall's theorem that is also enough."""
    first_s, second_s = _split_times_s(instance, k, total)
    demands = ((first_s, k), (second_s, total - k), (np.minimum(first_s, second_s), total))
    return max(float(np.partition(times_s, n - 1)[n - 1]) for times_s, n in demands if n)


def _splits_within(instance: Instance, deadline_s: float, total: int) -> NDArray[np.bool_]:
    """For k = 0 … total, whether that split meets the deadline: the same demands, by counting."""
    first, second = (_tolerated_crowd(instance, edge, deadline_s, total) for edge in (0, 1))
    k = np.arange(total + 1)

    def histogram(values: Indexes) -> Indexes:
        return np.bincount(values, minlength=total + 1)

    enough_first = histogram(first)[::-1].cumsum()[::-1] >= k
    enough_second = histogram(second)[::-1].cumsum() >= total - k
    # A client fits neither edge for first < k < total − second.
    picky = first + 1 < total - second
    stranded = (histogram(first[picky] + 1) - histogram(total - second[picky])).cumsum()
    stranded[[0, total]] = 0  # with one edge in use, its own demand says it all
    return np.asarray(enough_first & enough_second & (stranded <= instance.clients - total))


def _tolerated_crowd(instance: Instance, edge: int, deadline_s: float, total: int) -> Indexes:
    """⌊(h − d⁽²⁾ − α) / β⌋: how many clients each could share this edge with and be on time."""
    window_s = deadline_s - instance.backbone_s[edge] - ready_s(instance)[:, edge]
    with np.errstate(all="ignore"):
        crowd = window_s / instance.upload_s[:, edge]
    # fmin turns 0/0, a zero upload in a zero window, into "any crowd".
    return np.asarray(np.maximum(np.fmin(crowd, total), 0), dtype=np.intp)


def _assign(instance: Instance, k: int, total: int, deadline_s: float) -> Indexes:
    """An association for a split that meets the deadline, with Algorithm 1's choice among ties."""
    association = np.full(instance.clients, UNSELECTED, dtype=np.intp)
    first_s, second_s = _split_times_s(instance, k, total)
    if k == total:
        association[np.argsort(first_s, kind="stable")[:k]] = 0
        return association
    if k:
        # The first edge takes those who would be slowest on the second, and its own leader.
        able = np.flatnonzero(first_s <= deadline_s)
        urgency_s = second_s[able]
        leader = first_s[able].argmax()
        urgency_s[urgency_s > deadline_s] = np.inf
        urgency_s[leader] = max(urgency_s[leader], np.nextafter(deadline_s, np.inf))
        association[able[np.argsort(urgency_s, kind="stable")[-k:]]] = 0
    rest = np.flatnonzero(association == UNSELECTED)
    association[rest[np.argsort(second_s[rest], kind="stable")[: total - k]]] = 1
    return association
