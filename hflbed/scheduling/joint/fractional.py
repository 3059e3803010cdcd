"""The linear program behind the lower bound: spread fractions of clients to level the edges.

    minimize z   subject to   Σₙ x[m, n] = 1,   Σₘ need[m, n] · x[m, n] ≤ z,   x ≥ 0

Identical clients make it so degenerate that HiGHS takes seconds on 1000 clients and 32 edges. An
interior-point step needs only an N × N system here, and takes about a millisecond at that size.
Nothing depends on its accuracy but the quality of the result: callers verify what they use.
"""

import numpy as np

from hflbed.scheduling.instance import Floats

_MAX_STEPS = 80
_GAP = 1e-5


def level_loads(needs: Floats) -> tuple[Floats, Floats]:
    """The dual prices [N], which sum to 1, and the fractions x [M][N]. Each row needs a link."""
    edges = needs.shape[1]
    fits = np.isfinite(needs)
    needs = np.where(fits, needs, 0)
    # Start well inside both the program and its dual. Every step stays feasible.
    fractions = fits / fits.sum(axis=1, keepdims=True)
    loads = (needs * fractions).sum(axis=0)
    room = 1.5 * loads.max() + 1e-3 - loads
    prices = np.full(edges, 1 / edges)
    regrets = (needs + needs.max() + 1e-3) / edges  # dual slacks: price · need − the client's value
    pairs = fits.sum() + edges
    centering = 0.3
    for _ in range(_MAX_STEPS):
        gap = np.vdot(fractions, regrets) + room @ prices
        floor = (needs * fractions).sum(axis=0) @ prices + room @ prices - gap
        # Far above a load of 1, rough prices already move the bound a long way.
        if gap < _GAP + 0.02 * max(floor - 1, 0):
            break
        goal = centering * gap / pairs
        d_fractions = fits * (goal / regrets) - fractions
        d_room = goal / prices - room
        try:
            d_prices, d_regrets = _dual_step(
                needs, fractions / regrets, room / prices, d_fractions, d_room
            )
        except np.linalg.LinAlgError:
            break
        d_regrets *= fits
        d_fractions -= fractions / regrets * d_regrets
        d_room -= room / prices * d_prices
        primal = _step_length(d_fractions / (fractions + ~fits), d_room / room)
        dual = _step_length(d_regrets / regrets, d_prices / prices)
        fractions, room = fractions + primal * d_fractions, room + primal * d_room
        regrets, prices = regrets + dual * d_regrets, prices + dual * d_prices
        centering = max(0.1, 0.6 * (1 - min(primal, dual)))
    return prices, fractions


def _dual_step(
    needs: Floats, scale: Floats, room_scale: Floats, pull: Floats, room_pull: Floats
) -> tuple[Floats, Floats]:
    """Newton's equations for the prices and regrets, with each client's unknowns eliminated."""
    edges = needs.shape[1]
    scaled = scale * needs
    row_scale = scale.sum(axis=1)
    row_pull = pull.sum(axis=1) / row_scale
    system = np.ones((edges + 1, edges + 1))  # the border keeps the prices' sum, and solves for z
    system[-1, -1] = 0
    system[:-1, :-1] = np.diag((scaled * needs).sum(axis=0) + room_scale)
    system[:-1, :-1] -= scaled.T @ (scaled / row_scale[:, None])
    right = np.append((needs * pull).sum(axis=0) - row_pull @ scaled + room_pull, 0)
    d_prices = np.linalg.solve(system, right)[:-1].astype(np.float64)
    d_values = scaled @ d_prices / row_scale - row_pull
    return d_prices, needs * d_prices - d_values[:, None]


def _step_length(*relative_changes: Floats) -> float:
    """The longest step up to 1 that keeps every variable safely positive."""
    steepest = -min(float(change.min()) for change in relative_changes)
    return 0.95 / max(steepest, 0.95)
