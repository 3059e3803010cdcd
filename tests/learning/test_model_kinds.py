"""Models and data of the kinds that users bring, with the default step and evaluation."""

import json
import threading

import pytest
import torch
from safetensors.torch import load_file
from virtual import SHARED, simulate

from hflbed.errors import InputError, RunError
from hflbed.learning.catalog import build_task
from hflbed.learning.roles import make_evaluator

SEQUENCES = """
from types import SimpleNamespace

class Counter(nn.Module):
    def __init__(self, kind):
        super().__init__()
        self.kind, self.table = kind, nn.Embedding(6, 6)

    def forward(self, tokens, labels=None):
        scores = self.table(tokens)
        if self.kind == "causal":
            loss = nn.functional.cross_entropy(scores[:, :-1].transpose(1, 2), labels[:, 1:])
            return SimpleNamespace(loss=loss, logits=scores)
        return scores.transpose(1, 2) if self.kind == "classes first" else scores

def make(kind, length):
    rows = (torch.arange(60)[:, None] + torch.arange(length + 1)) % 6
    data = TensorDataset(rows[:, :-1], rows[:, 1:])
    if kind == "causal":
        data = [{"tokens": row, "labels": row, "text": "a b"} for row in rows.tolist()]
    return Task(model=Counter(kind), train_data=lambda: data, test_data=lambda: data)
"""
FROZEN = """
def make(shift=0.0, meddle=False):
    base = nn.Linear(4, 64).requires_grad_(False)
    base.bias += shift
    model = nn.Sequential(base, nn.Linear(64, 2))
    step = (lambda model, *_: model[0].bias.add_(1).sum()) if meddle else None
    return Task(model=model, train_data=points, test_data=points, train_step=step)
"""
ONE = {
    "rounds": 2,
    "device": "cpu",
    "edges": [{"name": "a"}],
    "clients": [{"name": "x", "compute_s": 1}],
}


@pytest.mark.parametrize(
    ("kind", "length", "axis"),
    [
        ("classes last", 4, None),
        ("classes first", 4, None),
        ("causal", 5, None),
        ("classes last", 6, -1),
        ("classes first", 6, 1),
    ],
)
def test_scores_for_a_sequence(federation, own_task, kind, length, axis):
    options = {"kind": kind, "length": length}
    task = own_task(SEQUENCES, options=options, class_axis=axis, steps=30, learning_rate=1)
    assert federation(task).run()["accuracy"] == 1


def test_axes_that_cannot_be_told_apart_are_not_guessed(federation, own_task):
    with pytest.raises(InputError, match=r"set task\.class_axis"):
        federation(own_task(SEQUENCES, options={"kind": "classes last", "length": 6}))


@pytest.mark.parametrize(
    "sample", ["(x, y[None])", "(x, y.double())", "{'image': x.tolist(), 'id': 7, 'label': int(y)}"]
)
def test_labels_as_they_come_train_and_take_a_skewed_partition(federation, own_task, sample):
    source = f"""
    def make():
        data = lambda: [{sample} for x, y in points(200)]
        return Task(model=nn.Linear(4, 2), train_data=data, test_data=data)
    """
    run = federation(own_task(source, partition="dirichlet", steps=30, learning_rate=0.1))
    assert sum(run.samples) == 200 and run.run(3)["accuracy"] > 0.8


@pytest.mark.parametrize("lock", [None, "threading.Lock()"])
def test_an_evaluation_may_alter_the_model_and_score_each_class(federation, own_task, lock):
    source = f"""
    import threading

    def evaluate(model, batches):
        first, model.weight = model.weight[0, 0], None
        return {{"recall": torch.tensor([0.5, 1]), "by": {{"cat": [3]}}, "first": first}}

    def make():
        model = nn.Linear(4, 2)
        model.lock = {lock}
        return Task(model=model, train_data=points, evaluate=evaluate)
    """
    run = federation(own_task(source))
    for _ in range(2):
        metrics, first = run.run(), run.tensors(run.model)["weight"][0, 0]
        assert metrics == {"recall/0": 0.5, "recall/1": 1, "by/cat/0": 3, "first": first}


def test_a_wrong_evaluation_is_found_before_any_round(federation, own_task):
    source = "def make():\n    return Task(model=nn.Linear(4, 2), train_data=points, evaluate=max)"
    with pytest.raises(TypeError):
        federation(own_task(source))


def test_frozen_weights_stay_at_home_and_the_saved_model_is_whole(own_task, tmp_path):
    task = own_task(FROZEN)
    everything = simulate(out=tmp_path / "all", task=task, **ONE)
    assert any(
        "1,280 of the model's 1,800 bytes are frozen" in e["message"] for e in everything.events
    )
    lean = task | {"send": "trainable"}
    simulate(out=tmp_path / "lean", task=lean, **ONE | {"rounds": 1})
    run = simulate(out=tmp_path / "lean", resume=True, task=lean, **ONE)
    assert run.info["model_bytes"] == 520 and all(e["kind"] != "note" for e in run.events)
    ours, theirs = (load_file(tmp_path / name / "model.safetensors") for name in ("lean", "all"))
    torch.testing.assert_close(ours, theirs)


def test_other_frozen_weights_are_refused(federation, own_task, tmp_path, monkeypatch):
    task = own_task(FROZEN, send="trainable")
    other = federation(task | {"options": {"shift": 1}}).scenario
    monkeypatch.setattr(
        "hflbed.deploy.virtual.cluster.make_evaluator",
        lambda _, threads: make_evaluator(other, threads=threads),
    )
    with pytest.raises(RunError, match="frozen weights than the cloud's"):
        simulate(task=task, **ONE)
    with pytest.raises(InputError, match=r"changes the frozen 0\.bias"):
        federation(task | {"options": {"meddle": True}})


def test_saved_weights_must_be_this_models(federation, own_task, tmp_path):
    task = own_task(FROZEN, initial_model=tmp_path / "w.pt")
    state = build_task(federation(own_task(FROZEN)).scenario.task, 9).model.state_dict()
    torch.save({"epoch": 3, "state_dict": state}, tmp_path / "w.pt")
    run = federation(task)
    assert run.tensors(run.model)["0.bias"].tolist() == state["0.bias"].tolist()
    for saved, message in (
        (state | {"1.bias": torch.ones(3)}, r"its 1.bias is \[3\], not \[2\]"),
        ({"module.0.bias": state["0.bias"]}, "lacks 0.weight, and begins with module.0.bias"),
        (threading.Thread, "cannot read"),
    ):
        torch.save(saved, tmp_path / "w.pt")
        with pytest.raises(InputError, match=message):
            federation(task)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('{"c1": [0, 1, 2], "c0": [5]}', [1, 3]),
        ('{"10": [0], "2": [1, 2], "11": [3]}', [2, 1]),
        ("[[0, 1], []]", [2, 0]),
        ("sample;client\r\n0;ann\r\n1;bo\r\n2;bo\r\n", [1, 2]),
        ("[[0], [64]]", "the samples are 0 to 63"),
        ('{"c0": [0], "c_1": [1]}', "names the client 'c0', but not 'c1'"),
        ("[[0]]", "has 1 owner"),
    ],
)
def test_a_partition_from_a_file(federation, own_task, tmp_path, text, expected):
    (tmp_path / "map").write_text(text)
    task = own_task(FROZEN, partition={"kind": "file", "file": tmp_path / "map"})
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            federation(task)
    else:
        assert federation(task).samples == expected


@pytest.mark.parametrize("model", ["linear", "small-cnn"])
def test_leaf_gives_each_client_a_user(federation, tmp_path, model):
    def user(count):
        return {
            "x": [[i % 2 - 0.5] * 16 for i in range(count)],
            "y": [i % 2.0 for i in range(count)],
        }

    data = {"users": ["z", "a", "m"], "user_data": {"a": user(4), "m": user(2), "z": user(6)}}
    for part in ("train", "test"):
        (tmp_path / part).mkdir()
        (tmp_path / part / "all.json").write_text(json.dumps(data), "utf-8-sig")
    run = federation({"name": "leaf", "path": tmp_path, "model": model, "epochs": 20})
    assert run.samples == [6, 4] and run.run(2)["accuracy"] == 1


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public files are not here")
def test_leafs_synthetic_data(federation):
    file = SHARED / "data/leaf-synthetic.json"
    run = federation({"name": "leaf", "path": file}, 30)
    assert run.samples == json.loads(file.read_text())["num_samples"]


def test_a_hugging_face_classifier_with_adapters_needs_no_hook(federation, own_task, monkeypatch):
    for name in ("HF_HUB_OFFLINE", "HF_HUB_DISABLE_TELEMETRY"):
        monkeypatch.setenv(name, "1")
    for name in ("datasets", "peft"):
        pytest.importorskip(name)
    source = """
    import datasets, peft, transformers

    def rows():
        ids = torch.randint(5, 9, (200, 6)) + 10 * (label := torch.randint(2, (200, 1)))
        return datasets.Dataset.from_dict(dict(
            input_ids=ids.tolist(), attention_mask=[[1] * 6] * 200, label=label[:, 0].tolist(),
            text=["words"] * 200, idx=range(200),
        ))

    def make():
        sizes = dict(hidden_size=16, num_hidden_layers=1, num_attention_heads=2)
        config = transformers.BertConfig(vocab_size=20, initializer_range=0.2, **sizes)
        model = transformers.BertForSequenceClassification(config)
        model = peft.get_peft_model(model, peft.LoraConfig(task_type="SEQ_CLS", r=2))
        return Task(model=model, train_data=rows, test_data=rows)
    """
    settings = {"optimizer": "adam", "learning_rate": 0.02, "steps": 15, "send": "trainable"}
    run = federation(own_task(source, partition={"kind": "dirichlet", "alpha": 2}, **settings))
    assert run.layout.nbytes() == 4 * (2 * 2 * 2 * 16 + 2 * 16 + 2)
    assert run.run(3)["accuracy"] > 0.9
