"""What a client and the cloud need from a task. Only the tasks that train import torch."""

import importlib
from typing import TYPE_CHECKING

from hflbed.learning.data import datasets
from hflbed.learning.data.partition import check_client_count
from hflbed.learning.interface import Evaluator, Trained, Trainer
from hflbed.learning.payload import PayloadEvaluator, PayloadTrainer, payload_layout
from hflbed.scenario.task import OWN_MODELS, TaskSettings

if TYPE_CHECKING:
    from hflbed.scenario import Scenario

__all__ = [
    "Evaluator",
    "Trained",
    "Trainer",
    "make_evaluator",
    "make_trainer",
    "model_bytes",
    "preload",
    "prepare",
]


def preload(task: TaskSettings) -> None:
    """Load, in a fork server, all that clients can share. Starts no thread and no device."""
    if task.name == "payload":
        return
    # torch imports _dynamo, which takes seconds, only when the first optimizer is made.
    modules = ["hflbed.learning.training.trainer", "torch._dynamo"]
    if task.model not in OWN_MODELS:  # a user's task too, as most of them import it
        modules.append("torchvision")
    for module in modules:
        importlib.import_module(module)
    datasets.preload_images(task)


def prepare(scenario: "Scenario") -> None:
    """Download and decode the task's data, unless this host has done so before."""
    check_client_count(scenario.task.partition, len(scenario.clients))
    if scenario.task.is_cached:
        datasets.load_images(scenario.task)


def model_bytes(scenario: "Scenario") -> int:
    """Return the size of the model in its native types."""
    if scenario.task.name == "payload":
        return payload_layout(scenario.task).nbytes()
    from hflbed.learning.catalog import build_task
    from hflbed.learning.training.state import describe

    return describe(build_task(scenario.task, scenario.seed).model).nbytes()


def make_trainer(
    scenario: "Scenario", client_name: str, *, threads: int, device_slot: int
) -> Trainer:
    """Return one client's trainer, warmed up.

    Call this before opening any connection: data-loader workers are forked here, once.
    """
    if scenario.task.name == "payload":
        return PayloadTrainer(scenario, client_name)
    from hflbed.learning.training.trainer import TorchTrainer

    return TorchTrainer(scenario, client_name, threads=threads, device_slot=device_slot)


def make_evaluator(scenario: "Scenario", *, threads: int) -> Evaluator:
    """Return the cloud's side of the task."""
    if scenario.task.name == "payload":
        return PayloadEvaluator(scenario.task)
    from hflbed.learning.training.evaluator import TorchEvaluator

    return TorchEvaluator(scenario, threads=threads)
