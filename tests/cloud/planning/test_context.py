"""Policies and selections that are told more than the delays."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from virtual import build, exactly, plans, simulate

from hflbed import InputError, RunError
from hflbed.scheduling import Instance, plan
from hflbed.scheduling.context import bare_context
from hflbed.scheduling.planner import plan_round
from hflbed.scheduling.selection.informed import oort

EXAMPLE = Path(__file__).parents[3] / "examples" / "balanced_labels.py"
SPY = """
import json, pathlib

def plan(instance, context):
    context.state["calls"] = context.state.get("calls", 0) + 1
    seen = vars(context) | {"random": context.random.random()}
    with pathlib.Path(__file__).with_name("seen").open("a") as file:
        print(json.dumps(seen, default=lambda array: array.tolist()), file=file)
    return [0] * instance.clients
"""
FIVE = [{"name": f"c{i}", "compute_s": 1 + i, "upload_s": 0.1} for i in range(5)]
DIGITS = {
    "name": "digits",
    "steps": 1,
    "partition": {"kind": "sizes", "samples": [10, 20, 30, 40, 50]},
}


@pytest.fixture
def spy(tmp_path):
    import torch

    (tmp_path / "spy.py").write_text(SPY)

    def spy(out="out", **keys):
        run = simulate(out=tmp_path / out, policy=f"{tmp_path}/spy.py:plan", clients=FIVE, **keys)
        seen = list(map(json.loads, (tmp_path / "seen").read_text().splitlines()))
        (tmp_path / "seen").unlink()
        return run, seen

    yield spy
    torch.set_flush_denormal(False)


def test_a_context_follows_the_clients_and_survives_a_resume(spy):
    keys = {"task": DIGITS, "select": 3, "selection": "round-robin"}
    run, (first, second, third) = spy(**keys)
    assert first["clients"] == ["c0", "c1", "c2"] and np.isnan(first["loss"]).all()
    assert (second["round"], second["clients"], second["edges"]) == (
        2,
        ["c0", "c3", "c4"],
        ["a", "b"],
    )
    assert (second["samples"], second["last_round"]) == ([10, 40, 50], [1, 0, 0])
    assert second["loss"][0] == run.rounds[0]["clients"]["c0"]["loss"] < second["loss_rms"][0]
    assert second["last_plan"] == {name: ["a", exactly(1 / 3)] for name in first["clients"]}
    assert second["label_counts"] is None and second["random"] != first["random"]
    spy("resumed", rounds=2, **keys)
    assert spy("resumed", resume=True, **keys)[1] == [third] and third["state"] == {"calls": 3}


def test_label_counts_are_told_only_if_the_scenario_allows_it(spy):
    _, (seen,) = spy(rounds=1, task=DIGITS, share_label_counts=True)
    assert np.sum(seen["label_counts"], axis=1).tolist() == [10, 20, 30, 40, 50]
    assert np.shape(seen["label_counts"]) == (5, 10)


def test_the_example_gives_each_edge_every_class():
    instance = Instance([1] * 4, [[1, 1]] * 4, [0, 0])
    counts = np.array([[9, 0], [9, 0], [0, 9], [0, 9]])
    context = replace(bare_context(instance), label_counts=counts)
    assert plan_round(instance, f"{EXAMPLE}:plan", None, {}, context).association == (0, 1, 0, 1)


def test_an_option_called_context_is_still_an_option():
    instance = Instance([1], [[1, 1]], [0, 0])
    assert plan(instance, lambda instance, context: [context], context=1).association == (1,)
    assert plan(instance, lambda instance, context=1: [context]).association == (1,)
    assert plan(instance, lambda instance, context: [context.round]).association == (1,)


@pytest.mark.parametrize("policy", ["joint", "max-snr"])
def test_any_policy_plans_for_those_who_were_selected(policy):
    def chosen(selection, **keys):
        run = simulate(rounds=5, clients=FIVE, select=2, selection=selection, policy=policy, **keys)
        return ["".join(name[1] for name in plan) for plan in plans(run)]

    assert chosen("quickest") == ["01"] * 5
    assert chosen("round-robin") == ["01", "23", "04", "12", "03"]
    assert chosen("random") == chosen("random") != chosen("random", seed=2)
    assert len(set(chosen("random"))) > 1


def test_oort_weighs_utility_by_time_and_explores_the_unseen():
    instance = Instance([1, 1, 1, 4, 1, 1], [[0]] * 6, [0])
    context = replace(
        bare_context(instance),
        round=20,
        samples=np.array([10, 10, 30, 100, 1, 1]),
        loss_rms=np.array([1, 1, 2, 1.1, np.nan, np.nan]),
        last_round=np.array([19, 1, 19, 19, 0, 0]),
    )
    # Scaled utilities 0, 0, 0.5 and 1; staleness 0.55 after round 1, or 0.13; a slow one's × 1/16.
    assert oort(instance, 4, context, explore=0, least_explore=0).tolist() == [2, 1, 0, 3]
    assert oort(instance, 1, context, explore=0, least_explore=0, target_quantile=1).tolist() == [3]
    assert set(oort(instance, 3, context).tolist()) == {2, 4, 5}


def test_wrong_selections_and_states_are_named(tmp_path):
    (tmp_path / "m.py").write_text(
        "def twice(instance, count, context): return [0, 0]\n"
        "def plan(instance, context): context.state['k'] = {1}; return [0, 0]"
    )
    with pytest.raises(RunError, match="must return 2 different indexes"):
        simulate(select=2, selection=f"{tmp_path}/m.py:twice")
    with pytest.raises(RunError, match="only what JSON does"):
        simulate(policy=f"{tmp_path}/m.py:plan")
    for keys, message in (
        ({"selection": "oort"}, "needs select"),
        ({"selection": "ort", "select": 1}, "did you mean 'oort'"),
        ({"selection": "oort", "select": 1, "selection_options": {"explore": 2}}, "from 0 to 1"),
    ):
        with pytest.raises(InputError, match=message):
            build(**keys)
