"""Local search for one deadline: move and swap clients off edges that are loaded above 1.

Each step takes the change that most lowers a weighted sum of overloads, or raises it least. An
edge that stays overloaded weighs more and more, so its surplus travels on through other edges.
"""

import numpy as np

from hflbed.scheduling.instance import Floats, Indexes
from hflbed.scheduling.joint.relaxation import priced
from hflbed.scheduling.model import edge_loads

# Stands for the need of a link that does not fit: too much, but it can be subtracted again.
_UNFIT = 4.0
# A step looks at a sample of the changes when there are more than this.
_MAX_CHANGES = 4096
_WEIGHT_GROWTH = 1.2
_WEIGHT_DECAY = 0.02


def repair(needs: Floats, prices: Floats, start: Indexes, steps: int) -> Indexes:
    """The first packing with every load at most 1, or else the one with the lowest peak."""
    packing = _Packing(needs, prices, start)
    best_peak, best = packing.loads.max(), start
    for step in range(steps):
        if best_peak <= 1:
            break
        packing.relieve_an_edge(step)
        if packing.loads.max() < best_peak:
            best_peak, best = packing.loads.max(), packing.edge_of[: len(start)].copy()
    return best


class _Packing:
    """After the M clients come N empty seats, one on each edge, so that a move is a swap too."""

    def __init__(self, needs: Floats, prices: Floats, start: Indexes) -> None:
        self._clients, edges = needs.shape
        needs = np.vstack([needs, np.zeros((edges, edges))])
        self.edge_of = np.r_[start, np.arange(edges)]
        self._needs = np.minimum(needs, _UNFIT)
        self._own = self._needs[np.arange(len(needs)), self.edge_of]
        self.loads = edge_loads(self._needs, self.edge_of)
        self._prices = prices / prices.mean()
        self._weights = self._prices + 0.1
        # A client that pays more above its cheapest edge than all can spare cannot come here.
        costs = priced(needs, self._prices)
        cheapest = costs.min(axis=1)
        spare = max(edges - cheapest.sum(), 0)
        self._welcome = [np.flatnonzero(column - cheapest <= spare) for column in costs.T]
        # The step at which a client may take an edge again, so that changes are not undone.
        self._barred_until = np.where(np.isfinite(needs), 0, np.inf)
        self._random = np.random.default_rng(0)

    def relieve_an_edge(self, step: int) -> None:
        excess = np.maximum(self.loads - 1, 0)
        late = excess.nonzero()[0]
        edge = late[int(self._random.random() * len(late))]
        leaving, coming = self._candidates(edge, step)
        other = self.edge_of[coming]
        # [leaving][coming]: the change of load on this edge, and on the other one.
        here = self._needs[coming, edge] - self._own[leaving, None]
        allowed = np.where(self._barred_until[leaving] <= step, self._needs[leaving], 1e9)
        there = allowed[:, other] - self._own[coming]
        weights, prices = self._weights, self._prices
        cost = weights[edge] * (np.maximum(here + (self.loads[edge] - 1), 0) - excess[edge])
        cost += weights[other] * (np.maximum(there + (self.loads[other] - 1), 0) - excess[other])
        cost += prices[edge] * here + prices[other] * there  # so that spare band is not wasted
        cost[(here >= 0) | (there > _UNFIT)] = np.inf
        least = cost.min(initial=np.inf)
        if least >= 0:
            weights[edge] = min(weights[edge] * _WEIGHT_GROWTH, 1e6)
            weights += _WEIGHT_DECAY * (prices + 0.1 - weights)
        if least < np.inf:
            i, j = divmod(int(cost.argmin()), len(coming))
            self._move(leaving[i], other[j], step)
            self._move(coming[j], edge, step)

    def _candidates(self, edge: int, step: int) -> tuple[Indexes, Indexes]:
        leaving = (self.edge_of[: self._clients] == edge).nonzero()[0]
        coming = self._welcome[edge]
        coming = coming[(self.edge_of[coming] != edge) & (self._barred_until[coming, edge] <= step)]
        if len(leaving) * len(coming) > _MAX_CHANGES:
            leaving = self._random.permutation(leaving)[:64]
            sample = self._random.permutation(coming)[: _MAX_CHANGES // len(leaving)]
            coming = np.concatenate([coming[coming >= self._clients], sample])
        return leaving, coming

    def _move(self, client: int, edge: int, step: int) -> None:
        if client < self._clients:
            previous = self.edge_of[client]
            self._barred_until[client, previous] = step + 3 + 8 * self._random.random()
            self.loads[previous] -= self._own[client]
            self.edge_of[client], self._own[client] = edge, self._needs[client, edge]
            self.loads[edge] += self._own[client]
