"""The paper's bandwidth problem: the shares with which an edge's last client finishes soonest."""

import warnings
from collections.abc import Callable

import numpy as np

from hflbed.errors import RunError
from hflbed.scheduling.instance import Floats, Indexes, Instance, ready_s
from hflbed.scheduling.model import UNSELECTED

# From α and positive β of one edge's clients to their shares.
EdgeSolver = Callable[[Floats, Floats], Floats]

# Every selected client holds some band. This much costs the others nothing measurable.
_LEAST_SHARE = 1e-12
_EPSILON = float(np.finfo(np.float64).eps)


def shares_by_root(compute_s: Floats, upload_s: Floats) -> Floats:
    """θ = β / (μ − α), where the common finish time μ solves Σ β / (μ − α) = 1."""
    head_start_s = compute_s.max() - compute_s
    return np.asarray(upload_s / (_tail_s(head_start_s, upload_s) + head_start_s))


def shares_by_cvxpy(compute_s: Floats, upload_s: Floats) -> Floats:
    """The convex program as the paper states it: a slower, less exact reference."""
    import cvxpy as cp

    unit_s = upload_s.sum()  # the solver's tolerances are absolute
    shares, finish = cp.Variable(len(upload_s)), cp.Variable()
    uploads = cp.multiply(upload_s / unit_s, cp.inv_pos(shares))
    starts = (compute_s - compute_s.max()) / unit_s
    problem = cp.Problem(cp.Minimize(finish), [starts + uploads <= finish, cp.sum(shares) <= 1])
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            shares.value = None
    if shares.value is None or not (shares.value > 0).all():
        raise RunError("CVXPY could not solve the bandwidth problem; use the option bandwidth=root")
    return np.asarray(shares.value, dtype=np.float64)


def edge_s(instance: Instance, clients: Indexes, edge: int) -> float:
    """μ + d⁽²⁾: when an edge's average reaches the cloud under the best shares; 0 if it is idle."""
    if not len(clients):
        return 0.0
    compute_s, upload_s = ready_s(instance)[clients, edge], instance.upload_s[clients, edge]
    finish_s = compute_s.max()
    sending = upload_s > 0
    if sending.any():
        last_s = compute_s[sending].max()
        finish_s = max(finish_s, last_s + _tail_s(last_s - compute_s[sending], upload_s[sending]))
    return float(finish_s + instance.backbone_s[edge])


def edge_times_s(instance: Instance, association: Indexes) -> Floats:
    """[N]: `edge_s` of every edge. The largest is the round's latency."""
    return np.array(
        [edge_s(instance, np.flatnonzero(association == n), n) for n in range(instance.edges)]
    )


def allocate(
    instance: Instance, association: Indexes, solver: EdgeSolver = shares_by_root
) -> Floats:
    """The best shares on every edge: all positive, and summing to at most 1."""
    deadline_s = float(edge_times_s(instance, association).max())
    shares = np.zeros(instance.clients)
    for edge in set(association.tolist()) - {UNSELECTED}:
        clients = np.flatnonzero(association == edge)
        on_edge = _divide_band(
            ready_s(instance)[clients, edge],
            instance.upload_s[clients, edge],
            deadline_s - instance.backbone_s[edge],
            solver,
        )
        # The margin keeps the sum at or under 1 in whatever order it is added up.
        shares[clients] = on_edge / on_edge.sum() * (1 - (len(clients) - 1) * _EPSILON)
    return shares


def _divide_band(compute_s: Floats, upload_s: Floats, due_s: float, solver: EdgeSolver) -> Floats:
    """Clients with a zero upload time get what the others can spare, up to an equal share."""
    sending = upload_s > 0
    shares = np.ones(len(upload_s))
    if not sending.any():
        return shares
    reserved = 0.0
    if not sending.all():
        # Rounding can leave no window at all for an upload far shorter than the round.
        window_s = np.maximum(due_s - compute_s[sending], upload_s[sending])
        spare = 1 - (upload_s[sending] / window_s).sum()
        reserved = max(min(spare, 1 - sending.mean()), _LEAST_SHARE)
        shares[~sending] = reserved / (~sending).sum()
    shares[sending] = (1 - reserved) * solver(
        compute_s[sending], upload_s[sending] / (1 - reserved)
    )
    return np.maximum(shares, 1e-300)


def _tail_s(head_start_s: Floats, upload_s: Floats) -> float:
    """μ − max α. Counting from the last client's start keeps microseconds exact beside hours.

    Newton's method on 1 / Σθ, which is concave, climbs to the root without ever passing it.
    """
    tail_s = float((upload_s - head_start_s).max())
    for _ in range(200):
        window_s = tail_s + head_start_s
        shares = upload_s / window_s
        total = float(shares.sum())
        step = total * (total - 1) / float(shares @ (tail_s / window_s))
        if step <= 4 * _EPSILON:
            break
        tail_s *= 1 + step
    return tail_s
