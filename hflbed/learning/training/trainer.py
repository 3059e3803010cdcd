"""Local training, for one client or for many in turn."""

import itertools
import math
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import CancelledError
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import nn

from hflbed.errors import InputError
from hflbed.learning.catalog import build_task, place_model, seed_globals
from hflbed.learning.data.augment import augment
from hflbed.learning.data.batches import (
    Indexes,
    Loader,
    Source,
    batches_per_epoch,
    shuffled_batches,
    to_device,
)
from hflbed.learning.data.owners import by_column, from_file
from hflbed.learning.data.partition import divide
from hflbed.learning.interface import Trained
from hflbed.learning.strategies.load import load_strategy
from hflbed.learning.task import Task
from hflbed.learning.training import devices
from hflbed.learning.training.classify import Classifier
from hflbed.learning.training.state import (
    describe,
    find_change,
    guarding_kept,
    initial_state,
    read_state,
    write_state,
)
from hflbed.learning.training.step import LocalStep
from hflbed.scenario.task import TaskSettings
from hflbed.seeds import derive_seed, random_stream
from hflbed.tensors.layout import BadUpdate, Buffer
from hflbed.tensors.quantization import quantize

if TYPE_CHECKING:
    from hflbed.scenario import Scenario

_LEAST_TRIAL_STEPS = 3


class TorchTrainer:
    def __init__(self, scenario: "Scenario", clients: Sequence[str]) -> None:
        self._scenario, self._settings = scenario, scenario.task
        self._device, self._threads = torch.device("cpu"), 1
        self.device = str(self._device)
        self._strategy = load_strategy(scenario.strategy)
        torch.set_num_threads(1)  # a pool of threads would not survive a fork
        with devices.explaining_memory(self._device):
            self._task = build_task(scenario.task, scenario.seed)
            self.layout = describe(self._task.model, scenario.task.send)
            self._check_upload_format(initial_state(self._task.model, self.layout))
            self._sources, self._shards = _clients_data(self._task, scenario, clients)
        self.samples = {client: len(shard) for client, shard in self._shards.items()}

    def start(self, device: str, *, threads: int) -> None:
        self._device, self._threads, self.device = torch.device(device), threads, device
        with devices.explaining_memory(self._device):
            self._loader = Loader(
                self._sources, max(self.samples.values()) and self._settings.workers
            )
            self._adopt(self._task)

    def warm_up(self) -> None:
        """The first step chooses kernels and fills allocators; no round should pay for that."""
        client = max(self.samples, key=self.samples.__getitem__)
        with devices.explaining_memory(self._device):
            self._take_steps(client, 1, round=1, seed=derive_seed(self._scenario.seed, "warm-up"))

    def train(
        self, client: str, model: Buffer, *, round: int, edge_round: int, stop: Event | None = None
    ) -> Trained:
        seed = derive_seed(self._scenario.seed, "train", round, edge_round, client)
        with devices.explaining_memory(self._device):
            self._mend()
            write_state(self._model, self.layout, model)
            losses, _ = self._take_steps(
                client, self._steps(client), round=round, seed=seed, stop=stop
            )
            update = read_state(self._model, self.layout)
            random = random_stream(seed, "upload")
            return Trained(
                quantize(self.layout, update, self._scenario.upload_format, random), *losses
            )

    def label_counts(self, client: str) -> dict[str, int]:
        if not (self._scenario.share_label_counts and self.samples[client]):
            return {}
        labels = self._sources[client].labels[self._shards[client]]
        return {str(label): count for label, count in sorted(Counter(labels.tolist()).items())}

    def trial(
        self, client: str, *, round: int, fraction: float, stop: Event | None = None
    ) -> float:
        steps, seed = self._steps(client), derive_seed(self._scenario.seed, "trial")
        taken = min(steps, max(_LEAST_TRIAL_STEPS, math.ceil(fraction * steps)))
        with devices.explaining_memory(self._device):
            self._mend()
            started = time.monotonic()
            write_state(self._model, self.layout, read_state(self._model, self.layout))
            _, stepping_s = self._take_steps(client, taken, round=round, seed=seed, stop=stop)
        return time.monotonic() - started + stepping_s * (steps / taken - 1)

    def _steps(self, client: str) -> int:
        per_epoch = batches_per_epoch(self.samples[client], self._settings.batch_size)
        return self._settings.steps or per_epoch * (self._settings.epochs or 1)

    def _mend(self) -> None:
        """One bad round must not spoil the next."""
        if find_change(self._model, self.layout):
            self._adopt(build_task(self._settings, self._scenario.seed))

    def _adopt(self, task: Task) -> None:
        self._model = place_model(task.model, self._settings, self._device)
        self._step = task.train_step or Classifier(self._model, self._settings, "train_step")

    def _take_steps(
        self, client: str, steps: int, *, round: int, seed: int, stop: Event | None = None
    ) -> tuple[tuple[float | None, float | None], float]:
        """Train with a new optimizer. Return the losses' mean and RMS, and the steps' own time."""
        if not self.samples[client]:
            return (None, None), 0.0
        settings, random = self._settings, np.random.default_rng(seed)
        devices.enter(self._device, self._threads)
        seed_globals(seed)
        endless = shuffled_batches(self._shards[client], settings.batch_size, random)
        batches = list(itertools.islice(endless, steps))
        optimizer = _make_optimizer(self._model, settings, round)
        self._model.train()
        if len(batches[0]) == 1:
            _freeze_batch_statistics(self._model)
        step = LocalStep(self._model, optimizer, settings, self._step, self._strategy, round)
        started = time.monotonic()
        with torch.enable_grad(), guarding_kept(self._model, self.layout):
            for batch, indexes in zip(
                self._loader.read(client, batches, seed), batches, strict=True
            ):
                if stop and stop.is_set():
                    raise CancelledError
                step(
                    augment(to_device(batch, self._device), settings.augmentation, random),
                    len(indexes),
                )
        optimizer.zero_grad()  # frees the gradients, which are as large as the model
        devices.synchronize(self._device)
        return step.losses(), time.monotonic() - started

    def _check_upload_format(self, state: memoryview) -> None:
        try:
            quantize(self.layout, state, self._scenario.upload_format, np.random.default_rng(0))
        except BadUpdate as error:
            raise InputError(f"the initial model cannot be uploaded: {error}") from None


def _clients_data(
    task: Task, scenario: "Scenario", clients: Sequence[str]
) -> tuple[dict[str, Source], dict[str, Indexes]]:
    """Return each client's data set, and which of its samples are the client's."""
    if task.client_data:
        sources = {}
        for client in clients:
            seed_globals(derive_seed(scenario.seed, "client data", client))
            sources[client] = Source(task.client_data(client), task, "client_data")
        return sources, {client: np.arange(len(source)) for client, source in sources.items()}
    assert task.train_data is not None
    seed_globals(derive_seed(scenario.seed, "data"))
    source = Source(task.train_data(), task, "train_data")
    if not len(source):
        raise InputError("the Task's train_data is empty")
    names = [client.name for client in scenario.clients]
    partition = scenario.task.partition
    if partition.column:
        shards = by_column(source.column(partition.column), names)
    elif partition.file:
        shards = from_file(partition.file, len(source), names)
    else:
        shards = divide(partition, len(source), lambda: source.labels, len(names), scenario.seed)
    by_name = dict(zip(names, shards, strict=True))
    return dict.fromkeys(clients, source), {client: by_name[client].copy() for client in clients}


def _make_optimizer(model: nn.Module, settings: TaskSettings, round: int) -> torch.optim.Optimizer:
    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    options: dict[str, Any] = {
        "lr": settings.learning_rate_in(round),
        "weight_decay": settings.weight_decay,
    }
    # One pass over the weights instead of several. A user's model may have sparse gradients or
    # unusual strides, which the fused kernels do not take.
    if not settings.is_users and parameters[0].device.type != "mps":
        options["fused"] = True
    if settings.optimizer == "sgd":
        return torch.optim.SGD(parameters, momentum=settings.momentum, **options)
    adam = torch.optim.Adam if settings.optimizer == "adam" else torch.optim.AdamW
    return adam(parameters, betas=(settings.momentum, 0.999), **options)


def _freeze_batch_statistics(model: nn.Module) -> None:
    """One sample has no variance, so normalize it with the running statistics."""
    for layer in model.modules():
        if isinstance(layer, nn.modules.batchnorm._BatchNorm):
            layer.eval()
