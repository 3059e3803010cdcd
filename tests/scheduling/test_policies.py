"""What holds for every policy, and the paper's steps against plain transcriptions of them."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scheduling.oracle import judge, latency_of, small_instance, tight_instance

from hflbed.scheduling import Instance, best_shares, latency, plan
from hflbed.scheduling.policies import BUILTINS

CORNERS = [
    Instance([0], [[0]], [0]),
    Instance([0] * 5, [[0, 0]] * 5, [0, 0]),
    Instance([1, 1], [[1] * 5] * 2, [1] * 5),
    Instance([36000, 36000, 0], [[1e-6, 2e-6], [1e-6, None], [1e-6, 7200]], [1e-6, 0]),
    Instance([1e12, 0, 3], [[1e-300, 1e12], [1e12, 1e-12], [0, 1e-320]], [0, 1e12]),
]


@pytest.mark.parametrize("policy", BUILTINS)
def test_every_plan_is_valid_repeatable_and_has_the_latency_it_reports(policy):
    for seed, instance in enumerate([*CORNERS, *map(small_instance, range(40))]):
        if policy == "tsdp" and instance.edges > 2:
            continue
        for select in (None, 1 + seed % instance.clients):
            result = plan(instance, policy, select=select)
            pairs = list(zip(result.association, result.shares, strict=True))
            taking_part = [(edge, share) for edge, share in pairs if edge is not None]
            assert len(taking_part) == (select or instance.clients)
            assert pairs.count((None, None)) == instance.clients - len(taking_part)
            assert all(share > 0 for _, share in taking_part)
            for edge in range(instance.edges):
                assert sum(share for on, share in taking_part if on == edge) <= 1
            true_s = latency_of(instance, result.association, result.shares)
            assert np.isfinite(true_s)
            assert result.latency_s == approx(true_s, rel=1e-14, abs=0)
            assert (result.lower_bound_s or 0) <= result.latency_s
        assert plan(instance, policy, select=select) == result


@pytest.mark.parametrize("start", ["max-snr", "bag", "fedch"])
@pytest.mark.parametrize("cpr", ["migrate", "swap"])
def test_no_phase_makes_the_latency_worse(start, cpr):
    for seed in range(24):
        instance = small_instance(seed, edges=2 + seed % 5, most_clients=16)
        latencies_s = [
            plan(instance, start=start, cpr=cpr, phases=n).latency_s for n in range(1, 6)
        ]
        assert all(after <= before * (1 + 1e-11) for before, after in pairwise(latencies_s)), seed


def greedily(instance, edge_of):
    latency_s = judge(instance, equal=True)
    for client in range(instance.clients):
        edge_of[client] = min(range(instance.edges), key=lambda n: latency_s(edge_of | {client: n}))
    return tuple(edge_of.values())


def test_bag_and_gst_are_as_printed():
    for seed in range(60):
        instance = small_instance(seed, most_clients=10)
        assert plan(instance, "bag").association == greedily(instance, {}), seed
        paired = dict(enumerate(plan(instance, phases=2).association))
        assert plan(instance, "tsdp-maxsnr").association == greedily(instance, paired), seed


@pytest.mark.parametrize("cpr", ["migrate", "swap"])
def test_a_pass_of_cpr_is_as_printed(cpr):
    changed = 0
    for seed in range(60):
        instance = tight_instance(seed, 10, 3)
        latency_s = judge(instance, equal=False)
        before = expected = dict(enumerate(plan(instance, phases=4).association))
        critical = max(
            set(before.values()), key=lambda n: latency_s({m: n for m in before if before[m] == n})
        )
        for m in (m for m in before if before[m] == critical):
            moves = [before | {m: n} for n in range(3)]
            swaps = [before | {m: before[other], other: critical} for other in before]
            tried = moves if cpr == "migrate" else sorted(swaps, key=latency_s)
            if better := [each for each in tried if latency_s(each) < latency_s(before)]:
                expected, changed = better[0], changed + 1
                break
        assert plan(instance, cpr=cpr, cpr_passes=1).association == tuple(expected.values()), seed
    assert changed >= 5


def test_fedch_makes_equal_clusters_of_neighbours():
    upload_s = [[1, 9], [1.1, 9], [1.2, 9], [4, 5], [9, 1], [9, 1.1]]
    assert plan(Instance([1] * 6, upload_s, [0, 0]), "fedch").association == (0, 0, 0, 1, 1, 1)
    sizes = Counter(plan(tight_instance(0, 14, 4), "fedch").association)
    assert sorted(sizes.values()) == [3, 3, 4, 4]


def test_an_idle_edge_adds_no_backbone_delay():
    assert latency(Instance([1, 2], [[3, 1], [4, 1]], [5, 1000]), [0, 0]) == 2 + 2 * 4 + 5


def test_a_zero_upload_gets_a_real_share_where_that_costs_nothing():
    late_trainer = Instance([100, 0], [[0], [1]], [0])
    assert best_shares(late_trainer, [0, 0]) == approx((0.5, 0.5))
    slow_other_edge = Instance([0, 0, 0], [[0, None], [3, None], [None, 4]], [0, 0])
    assert plan(slow_other_edge).shares == approx((0.25, 0.75, 1))
    assert plan(slow_other_edge).latency_s == approx(4)


def test_a_zero_upload_never_slows_the_round():
    result = plan(Instance([0, 0], [[0], [3]], [0]))
    assert result.latency_s == approx(3, rel=1e-11)
    assert result.shares[0] > 0
