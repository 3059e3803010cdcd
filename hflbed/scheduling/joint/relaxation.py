"""A proven lower bound on the latency, from the linear relaxation of packing clients on edges.

Give each edge's band a price w ≥ 0. If the deadline h can be met, the clients can afford it:

    Σₘ minₙ w[n] · need[m, n](h)  ≤  Σₙ w[n],  over the links that fit at h.

The left side falls as h grows, so any prices rule out every deadline up to some point. The linear
program only proposes prices. The inequality is checked here, so no solver tolerance enters a bound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hflbed.scheduling.instance import Floats, Instance, ready_s
from hflbed.scheduling.joint.fractional import level_loads
from hflbed.scheduling.model import needed_shares

# Far more than rounding can add to a sum of shares, and far less than a plan's quality can show.
SAFETY = 1e-11
_PRECISION = 1e-4
_MAX_PROGRAMS = 40


@dataclass(frozen=True)
class Relaxation:
    """The bound, with the prices and the fractional packing of a deadline near it."""

    lower_bound_s: float
    prices: Floats
    fractions: Floats


def relax(instance: Instance, feasible_s: float, select: int | None = None) -> Relaxation:
    """Find the earliest deadline that fractions of clients can meet, at or below `feasible_s`."""
    left_out = instance.clients - (select or instance.clients)
    needs_at = partial(packing_needs, instance, left_out)
    alone_s = ready_s(instance) + instance.upload_s + instance.backbone_s
    low_s, high_s = float(np.sort(alone_s.min(axis=1))[-1 - left_out]), feasible_s
    if not left_out:
        low_s = _ruled_out_s(needs_at, np.ones(instance.edges), low_s, high_s)
    reach = 0.0
    for _ in range(_MAX_PROGRAMS):
        # Probing just above the bound converges in a few steps, unless links keep coming into
        # play as it rises. So the probes reach further each time, up to bisection.
        deadline_s = max(low_s * (1 + _PRECISION), low_s + reach * (high_s - low_s))
        reach = min(2 * reach + 0.01, 0.5)
        prices, fractions = level_loads(needs_at(deadline_s))
        low_s = _ruled_out_s(needs_at, prices, low_s, high_s)
        if low_s < deadline_s:
            high_s, reach = min(high_s, deadline_s), 0.0
        if high_s <= low_s * (1 + 2 * _PRECISION):
            break
    return Relaxation(low_s, prices, fractions)


def packing_needs(instance: Instance, left_out: int, deadline_s: float) -> Floats:
    """The needed shares, rounded down. Sitting out is one more edge, with room for `left_out`."""
    needs = needed_shares(instance, deadline_s * (1 + SAFETY))
    if not left_out:
        return needs
    return np.column_stack([needs, np.full(instance.clients, 1 / (left_out + 1e-6))])


def priced(needs: Floats, prices: Floats) -> Floats:
    """[M][N]: what each link costs. One that does not fit costs inf, even on a free edge."""
    return needs * np.maximum(prices, 1e-300)


def _ruled_out_s(
    needs_at: Callable[[float], Floats], prices: Floats, low_s: float, high_s: float
) -> float:
    """The latest deadline from `low_s` up that the clients cannot afford at these prices."""
    middle_s = low_s  # often not even this one is ruled out
    for _ in range(64):
        if priced(needs_at(middle_s), prices).min(axis=1).sum() > prices.sum() * (1 + SAFETY):
            low_s = middle_s
        else:
            high_s = middle_s
        if high_s - low_s <= 1e-6 * high_s:
            break
        middle_s = (low_s + high_s) / 2
    return low_s
