"""What claims to be optimal equals enumeration, and no bound exceeds the optimum."""

import time

import numpy as np
import pytest
from pytest import approx
from scheduling.oracle import finish_s, judge, optimum, small_instance, tight_instance
from scipy.optimize import linprog

from hflbed.scheduling import Instance, best_shares, latency, lower_bound, plan
from hflbed.scheduling.joint.beam import pack
from hflbed.scheduling.joint.exact import prove
from hflbed.scheduling.joint.fractional import level_loads
from hflbed.scheduling.joint.repair import repair
from hflbed.scheduling.model import Decision, needed_shares, round_s


def some_of(instance, seed):
    return 1 + seed // 4 % instance.clients


def test_both_forms_of_tsdp_equal_enumeration():
    for seed in range(200):
        instance = small_instance(seed, edges=2, most_clients=8)
        best_s = approx(optimum(instance, equal=True), rel=1e-13, abs=0)
        assert plan(instance, "tsdp").latency_s == best_s, seed
        assert plan(instance, "tsdp", form="algorithm-1").latency_s == best_s, seed


def test_both_forms_of_tsdp_break_ties_alike():
    for seed in range(1, 200, 4):  # whole numbers
        instance = small_instance(seed, edges=2, most_clients=25)
        assert plan(instance, "tsdp") == plan(instance, "tsdp", form="algorithm-1"), seed


@pytest.mark.parametrize("edges", [1, 2])
def test_selection_equals_enumeration(edges):
    for seed in range(200):
        instance = small_instance(seed, edges=edges, most_clients=7)
        select = some_of(instance, seed)
        best_s = approx(optimum(instance, equal=True, select=select), rel=1e-13, abs=0)
        assert plan(instance, "tsdp", select=select).latency_s == best_s, seed


def test_selection_on_many_edges_takes_the_quick_clients():
    instance = Instance(
        [9, 1, 9, 1, 1], [[1, 5, 5], [1, 5, 5], [1, 1, 1], [5, 1, 5], [5, 5, 1]], [0] * 3
    )
    assert plan(instance, "bag", select=3).association == (None, 0, None, 1, 2)


def test_exhaustive_equals_enumeration():
    for seed in range(60):
        instance = small_instance(seed, most_clients=5)
        for select in (None, some_of(instance, seed)):
            best_s = optimum(instance, equal=True, select=select)
            assert plan(instance, "exhaustive", select=select).latency_s == best_s, seed


@pytest.mark.parametrize("selecting", [False, True])
def test_exact_equals_enumeration_and_no_bound_exceeds_it(selecting):
    for seed in range(80):
        instance = small_instance(seed, most_clients=5)
        select = some_of(instance, seed) if selecting else None
        best_s = optimum(instance, equal=False, select=select)
        exact, joint = (plan(instance, name, select=select) for name in ("exact", "joint"))
        assert exact.proven_optimal, seed
        assert exact.latency_s == approx(best_s, rel=2e-7, abs=0), seed
        assert joint.latency_s <= min(best_s * 1.005, plan(instance, select=select).latency_s), seed
        for bound_s in (
            exact.lower_bound_s,
            joint.lower_bound_s,
            lower_bound(instance, select=select),
        ):
            assert bound_s <= best_s * (1 + 1e-15), seed


def test_the_integer_program_reaches_the_optimum_from_a_poor_start():
    for seed in range(12):
        instance = tight_instance(seed, 6, 3)
        start = np.array([0, 0, 0, 0, 0, 0] if seed % 2 else [0, 0, 0, 0, -1, -1])
        found = prove(instance, Decision(start), time.monotonic() + 120)
        best_s = optimum(instance, equal=False, select=int((start == 0).sum()))
        assert found.proven_optimal
        assert found.lower_bound_s <= best_s
        assert round_s(instance, found.association, found.shares) == approx(best_s, rel=2e-7)


@pytest.mark.parametrize("time_limit_s", [1e-6, 0.5])
def test_exact_says_when_it_is_unproven(time_limit_s):
    rng = np.random.default_rng(0)
    upload_s = rng.uniform(1, 10, (60, 1)) * rng.uniform(1, 1.01, (60, 6))
    instance = Instance(np.zeros(60), upload_s, np.zeros(6))
    result = plan(instance, "exact", time_limit_s=time_limit_s)
    assert result.proven_optimal is False
    assert result.lower_bound_s < result.latency_s <= plan(instance, "joint").latency_s


def test_joint_finds_and_nearly_proves_small_optima():
    for seed in range(10):
        instance = tight_instance(seed, 7, 3)
        best_s, joint = optimum(instance, equal=False), plan(instance, "joint")
        assert best_s * 0.99 <= joint.lower_bound_s <= best_s
        assert joint.latency_s <= best_s * 1.005


def test_joint_stays_near_its_bound_where_the_paper_does_not():
    instance = tight_instance(0, 600, 8)
    joint = plan(instance, "joint")
    assert joint.latency_s < 1.02 * joint.lower_bound_s < plan(instance).latency_s


def test_the_searches_meet_the_optimal_deadline_and_the_beam_refutes_an_earlier_one():
    for seed in range(10):
        instance = tight_instance(seed, 7, 3)
        best_s, latency_s = optimum(instance, equal=False), judge(instance, equal=False)
        needs, prices = needed_shares(instance, best_s * (1 + 1e-9)), np.ones(3)
        repaired = repair(needs, prices, np.zeros(7, dtype=np.intp), steps=500)
        for packing in (pack(needs, prices, width=3**7)[0], repaired):
            assert latency_s(dict(enumerate(packing))) == approx(best_s)
        earlier = needed_shares(instance, best_s * (1 - 1e-9))
        assert pack(earlier, prices, width=3**7) == (None, True)
        narrow, complete = pack(needs, prices, width=1)
        assert narrow is not None or not complete


def test_the_linear_program_agrees_with_highs():
    for seed in range(10):
        needs = needed_shares(tight_instance(seed, 9, 3), 40)
        loads = np.c_[np.hstack([np.diag(row) for row in needs]), -np.ones(3)]
        placed = np.c_[np.kron(np.eye(9), np.ones(3)), np.zeros(9)]
        peak = linprog(np.r_[np.zeros(27), 1], loads, np.zeros(3), placed, np.ones(9)).fun
        prices, fractions = level_loads(needs)
        assert (needs * prices).min(axis=1).sum() == approx(peak, abs=1e-4)
        assert (needs * fractions).sum(axis=0).max() == approx(peak, abs=1e-4)


def test_the_bound_uses_no_link_that_misses_the_deadline():
    # Split over both edges, this client would finish in 5 s.
    assert lower_bound(Instance([0], [[10, 10]], [0, 0])) == 10
    # The far edge is no help before 101 s, and the near one needs 30 s for all three.
    assert lower_bound(Instance([0] * 3, [[10, 1]] * 3, [0, 100])) == approx(30, rel=1e-3)


def test_root_finding_agrees_with_cvxpy():
    for seed in range(15):
        instance = tight_instance(seed, 2 + seed, 2)
        root_s = plan(instance, "tsdp-bag-dba").latency_s
        cvxpy_s = plan(instance, "tsdp-bag-dba", bandwidth="cvxpy").latency_s
        assert root_s * (1 - 1e-12) <= cvxpy_s == approx(root_s, rel=1e-5)


def test_root_finding_agrees_with_bisection_at_any_scale():
    for seed in range(200):
        instance = small_instance(seed, edges=1, most_clients=30)
        association = [0] * instance.clients
        best_s = finish_s(instance.compute_s, instance.upload_s[:, 0]) + instance.backbone_s[0]
        found_s = latency(instance, association, best_shares(instance, association))
        assert found_s == approx(best_s, rel=1e-11, abs=0), seed
