"""The built-in scenarios give the paper's values, through the code that `hflbed sweep` uses."""

import pytest
from pytest import approx

from hflbed.experiments.sweep import Sweep


def latencies_s(scenario, backbones_s, policy):
    sweep = Sweep(scenario, "edges.e2.backbone_s", list(map(str, backbones_s)), [policy])
    return [point.plan.latency_s for point in sweep.points()]


@pytest.mark.parametrize(
    ("policy", "expected_s"),
    [
        ("max-snr", [62, 92, 102, 112, 132, 152, 172, 202, 212, 252]),
        ("bag", [62, 92, 102, 111, 124, 138, 152, 174, 174, 174]),
        ("tsdp", [62, 92, 101, 108, 120, 136, 146, 165, 174, 174]),
        ("exhaustive", [62, 92, 101, 108, 120, 136, 146, 165, 174, 174]),
    ],
)
def test_the_first_experiment(policy, expected_s):
    backbones_s = [10, 40, 50, 60, 80, 100, 120, 150, 160, 200]
    assert latencies_s("paper-16x2", backbones_s, policy) == expected_s


def test_the_headline_gain():
    (tsdp_s,), (max_snr_s,) = (latencies_s("paper-16x2", [200], p) for p in ("tsdp", "max-snr"))
    assert f"{1 - tsdp_s / max_snr_s:.2%}" == "30.95%"


@pytest.mark.parametrize(
    ("policy", "expected_s", "within_s"),
    [
        ("max-snr", [148, 188, 238, 338], 1e-9),
        ("tsdp-assisted", [95.6, 119.5, 159.4, 221.2], 0.05),
        ("joint", [88.61, 108.26, 133.23, 159.17], 0.5),
        ("exact", [88.61, 108.26], 0.005),  # the other two proofs take seconds
    ],
)
def test_the_experiment_with_forty_clients(policy, expected_s, within_s):
    backbones_s = [10, 50, 100, 200][: len(expected_s)]
    assert latencies_s("paper-40x4", backbones_s, policy) == approx(expected_s, abs=within_s)


@pytest.mark.parametrize(("backbone_s", "best"), [(30, "max-snr"), (80, "fedch"), (160, "bag")])
def test_each_baseline_leads_where_the_paper_says(backbone_s, best):
    def at(policy):
        return latencies_s("paper-20x2", [backbone_s], policy)

    assert min(["max-snr", "fedch", "bag"], key=at) == best
    assert at("tsdp") <= at(best)


def test_three_phases_are_optimal_only_for_a_quick_backbone():
    best_s = latencies_s("paper-8x4", [10, 100], "exhaustive")
    for policy in ("tsdp-maxsnr", "tsdp-bag"):
        quick_s, slow_s = latencies_s("paper-8x4", [10, 100], policy)
        assert quick_s == best_s[0]
        assert slow_s > best_s[1]


def test_all_five_phases_beat_the_other_five_algorithms():
    others = ["max-snr", "fedch", "tsdp-maxsnr", "tsdp-bag", "tsdp-bag-dba"]
    best_s = latencies_s("paper-20x4", [100], "tsdp-bag-dba-cpr")
    assert all(best_s < latencies_s("paper-20x4", [100], policy) for policy in others)
