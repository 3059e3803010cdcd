"""Branch and bound for one deadline, a client at a time, over a beam of partial packings.

A partial packing is dropped when, at some prices, the clients still to come cannot afford the
band that is left (see `relaxation.py`). The same ratio of cost to budget ranks the survivors. If
none had to be cut to fit the beam and none reaches the end, the deadline is proven impossible.
"""

import numpy as np

from hflbed.scheduling.instance import Floats, Indexes
from hflbed.scheduling.joint.relaxation import SAFETY, priced

_PRICE_LISTS = 48


def pack(needs: Floats, prices: Floats, width: int) -> tuple[Indexes | None, bool]:
    """A packing with every load at most 1, if one is found, and whether the search was complete."""
    edges = needs.shape[1]
    costs = priced(needs, prices)
    cheapest = costs.min(axis=1)
    slack = prices.sum() * (1 + SAFETY) - cheapest.sum()
    if slack < 0:
        return None, True
    needs = np.where(costs - cheapest[:, None] <= slack, needs, np.inf)
    association = costs.argmin(axis=1)
    is_open = np.isfinite(needs).sum(axis=1) > 1
    settled = np.flatnonzero(~is_open)
    loads = np.zeros((1, edges))
    np.add.at(loads[0], association[settled], needs[settled, association[settled]])
    if loads.max() > 1 + SAFETY:
        return None, True
    # Large clients first: the small ones then fill the gaps.
    order = np.flatnonzero(is_open)[np.argsort(-cheapest[is_open], kind="stable")]
    lists = _price_lists(prices)
    to_come = _costs_to_come(needs[order], lists)
    fingerprint = np.random.default_rng(0).random(len(prices)) + 1
    complete, steps = True, []
    for position, client in enumerate(order):
        parent, edge = (loads + needs[client] <= 1 + SAFETY).nonzero()
        loads = loads[parent]
        loads[np.arange(len(edge)), edge] += needs[client, edge]
        ratios = (lists @ loads.T + to_come[position, :, None]).max(axis=0)
        kept = (ratios <= 1 + SAFETY).nonzero()[0]
        if not kept.size:
            return None, complete
        kept = _without_twins(loads, kept, fingerprint)
        if len(kept) > width:
            complete, kept = False, kept[ratios[kept].argpartition(width)[:width]]
        loads = loads[kept]
        steps.append((parent[kept], edge[kept]))
    state = loads.max(axis=1).argmin()
    for client, (parent, edge) in zip(order[::-1], steps[::-1], strict=True):
        association[client], state = edge[state], parent[state]
    return association, complete


def _price_lists(prices: Floats) -> Floats:
    """The given prices, and others near and far from them. Each list sums to 1."""
    spread = np.r_[0, np.geomspace(0.03, 1.5, _PRICE_LISTS - 1)][:, None]
    noise = np.random.default_rng(0).standard_normal((_PRICE_LISTS, len(prices)))
    lists = (prices + 0.1 * spread * prices.mean()) * np.exp(spread * noise)
    return np.asarray(lists / lists.sum(axis=1, keepdims=True))


def _costs_to_come(needs: Floats, lists: Floats) -> Floats:
    """[position][list]: the least that the clients after each position must pay."""
    least = np.array([priced(needs, prices).min(axis=1) for prices in lists]).T
    return np.asarray(least[::-1].cumsum(axis=0)[::-1] - least)


def _without_twins(loads: Floats, states: Indexes, fingerprint: Floats) -> Indexes:
    """Keep one of each set of equal loads, which identical clients produce in great numbers."""
    keys = loads[states] @ fingerprint
    by_key = keys.argsort()
    states, keys = states[by_key], keys[by_key]
    suspects = (keys[1:] - keys[:-1] < 1e-13).nonzero()[0]
    if not suspects.size:
        return states
    apart = np.abs(loads[states[suspects]] - loads[states[suspects + 1]]).max(axis=1)
    return np.delete(states, suspects[apart < 1e-14])
