"""The proven optimum of association and shares, by integer programming with CVXPY and HiGHS."""

import time
import warnings

import numpy as np

from hflbed.scheduling.bandwidth import allocate, edge_times_s
from hflbed.scheduling.instance import Floats, Indexes, Instance
from hflbed.scheduling.joint.search import joint
from hflbed.scheduling.model import UNSELECTED, Decision, needed_shares

# A plan is optimal when none is quicker by this fraction. HiGHS must resolve well below it.
_OPTIMALITY_GAP = 1e-7
_SOLVER_TOLERANCE = 1e-9


def exact(instance: Instance, select: int | None = None, time_limit_s: float = 30) -> Decision:
    """Start from `joint`, and improve on it until that is proven impossible or time is up."""
    stop_at = time.monotonic() + time_limit_s
    return prove(instance, joint(instance, select), stop_at)


def prove(instance: Instance, start: Decision, stop_at: float) -> Decision:
    """Ask again and again for a packing that beats the best plan, until there is none."""
    best, bound_s = start.association, start.lower_bound_s or 0.0
    best_s = edge_times_s(instance, best).max()
    total = int((best != UNSELECTED).sum())
    while (deadline_s := float(best_s) * (1 - _OPTIMALITY_GAP)) > bound_s:
        packing, least_peak = _pack(needed_shares(instance, deadline_s), total, stop_at)
        # Shortening the deadline by a factor raises every need by that factor or more.
        bound_s = max(bound_s, least_peak * deadline_s)
        if packing is None or (found_s := edge_times_s(instance, packing).max()) >= best_s:
            break
        best, best_s = packing, found_s
    return Decision(best, allocate(instance, best), bound_s, proven_optimal=deadline_s <= bound_s)


def _pack(needs: Floats, total: int, stop_at: float) -> tuple[Indexes | None, float]:
    """A packing of `total` clients with loads up to 1, and a load that no packing stays under."""
    import cvxpy as cp

    # Identical clients are counted, not told apart, which spares the proof their permutations.
    kinds, kind_of, sizes = np.unique(needs, axis=0, return_inverse=True, return_counts=True)
    fits = np.isfinite(kinds)
    counts = cp.Variable(kinds.shape, integer=True, bounds=[0 * fits, fits * sizes[:, None]])
    peak = cp.Variable(bounds=[0, 1])
    placed = cp.sum(counts, axis=1)
    loads = cp.sum(cp.multiply(np.where(fits, kinds, 0), counts), axis=0)
    everyone = [placed == sizes]
    selection = everyone if total == len(needs) else [placed <= sizes, cp.sum(placed) == total]
    problem = cp.Problem(cp.Minimize(peak), [loads <= peak, *selection])
    if (left_s := stop_at - time.monotonic()) <= 0:
        return None, 0.0
    with warnings.catch_warnings(action="ignore"):  # CVXPY warns at the time limit
        try:
            problem.solve(
                solver=cp.HIGHS,
                time_limit=left_s,
                mip_feasibility_tolerance=_SOLVER_TOLERANCE,
                primal_feasibility_tolerance=_SOLVER_TOLERANCE,
            )
        except cp.SolverError:
            return None, 0.0
    if counts.value is None:
        return None, float(problem.status == cp.INFEASIBLE)
    least_peak = min(problem.solver_stats.extra_stats.mip_dual_bound, 1) - _OPTIMALITY_GAP
    seats = np.rint(counts.value).astype(np.intp)
    # At the time limit there may be values that are no solution.
    if seats.min() < 0 or seats.sum() != total or (seats.sum(axis=1) > sizes).any():
        return None, least_peak
    association = np.full(len(needs), UNSELECTED, dtype=np.intp)
    for kind, row in enumerate(seats):
        members = np.flatnonzero(kind_of.ravel() == kind)
        association[members[: row.sum()]] = np.repeat(np.arange(len(row)), row)
    return association, least_peak
