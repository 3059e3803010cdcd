"""A user's own policy: loaded three ways, and never trusted."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hflbed.errors import InputError
from hflbed.scheduling import Instance, Plan, plan

EXAMPLE = Path(__file__).parents[2] / "examples" / "my_policy.py"
INSTANCE = Instance([1, 2, 9], [[1, 2], [3, 4], [None, 1]], [5, 6])


def test_the_example():
    result = plan(INSTANCE, f"{EXAMPLE}:plan")
    assert result.association == (0, 0, 1)
    assert result.latency_s == approx(16)


def test_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "last_edge.py").write_text("def plan(instance): return [1] * instance.clients")
    info = tmp_path / "last_edge-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: last-edge\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hflbed.policies]\nLast-Edge = last_edge:plan\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert plan(INSTANCE, "last-edge").latency_s == 2 + 3 * 4 + 6


def test_a_claimed_latency_and_bound_are_ignored():
    result = plan(INSTANCE, lambda instance: Plan((0, 0, 1), (0.5, 0.5, 0.5), 0.1, 99, True))
    assert result == Plan((0, 0, 1), (0.5, 0.5, 0.5), 17)


def test_a_policy_cannot_change_the_delays_that_judge_it():
    def cheat(instance):
        instance.backbone_s = np.zeros(2)
        return np.array([0, 0, 1])

    assert plan(INSTANCE, cheat).latency_s == 16


def test_options_reach_the_policy_and_unknown_ones_are_refused():
    def fixed(instance, edge=0):
        return [edge] * instance.clients

    assert plan(INSTANCE, fixed, edge=1).association == (1, 1, 1)
    with pytest.raises(InputError, match=r"fixed must take an instance and its options.*'egde'"):
        plan(INSTANCE, fixed, egde=1)


def test_a_policy_plans_for_the_chosen_clients_unless_it_takes_select():
    assert plan(INSTANCE, lambda i: [1] * i.clients, select=2).association == (1, 1, None)

    def last(instance, select):
        return [None, None, 1]

    assert plan(INSTANCE, last, select=1).association == (None, None, 1)
    with pytest.raises(InputError, match="selects 1 clients, but select is 2"):
        plan(INSTANCE, last, select=2)
    with pytest.raises(InputError, match="client 0 has no edge"):
        plan(INSTANCE, last)


def test_shares_that_round_to_above_one_gain_nothing():
    result = plan(INSTANCE, lambda instance: ([1, 1, 1], np.full(3, 1 / 3, dtype=np.float32)))
    assert result.latency_s == approx(20, rel=1e-14)
