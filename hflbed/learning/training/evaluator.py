"""The cloud's side of a task: the first model, and each round's score."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import torch

from hflbed.errors import InputError
from hflbed.learning.catalog import build_task, place_model, seed_globals
from hflbed.learning.data.batches import Source, to_device
from hflbed.learning.training import devices
from hflbed.learning.training.classify import accuracy_and_loss
from hflbed.learning.training.state import describe, initial_state, write_state
from hflbed.seeds import derive_seed
from hflbed.tensors.layout import Buffer

if TYPE_CHECKING:
    from hflbed.scenario import Scenario

_BUILT_IN_BATCH_SIZE = 128


class TorchEvaluator:
    def __init__(self, scenario: "Scenario", *, threads: int) -> None:
        settings = scenario.task
        self._seed, self._threads = derive_seed(scenario.seed, "data"), threads
        self._batch_size = settings.batch_size if settings.is_users else _BUILT_IN_BATCH_SIZE
        self._device = _cloud_device(scenario.device)
        torch.set_num_threads(threads)
        with devices.explaining_memory(self._device):
            task = build_task(settings, scenario.seed)
            self.layout = describe(task.model)
            self._initial = initial_state(task.model, self.layout).toreadonly()
            seed_globals(self._seed)  # as for train_data, so that a random split agrees
            data = task.test_data() if task.test_data else []
            self._source = Source(data, task.collate, "test_data")
            if task.test_data and not len(self._source):
                raise InputError("the Task's test_data is empty")
            self._score = task.evaluate or accuracy_and_loss
            self._model = place_model(task.model, settings, self._device)

    def initial_model(self) -> memoryview:
        return self._initial

    def evaluate(self, model: Buffer) -> dict[str, float]:
        devices.enter(self._device, self._threads)
        seed_globals(self._seed)
        indexes, size = np.arange(len(self._source)), self._batch_size
        batches = (
            to_device(self._source.batch(indexes[start : start + size]), self._device)
            for start in range(0, len(indexes), size)
        )
        with devices.explaining_memory(self._device), torch.no_grad():
            write_state(self._model, self.layout, model)
            return _as_numbers(self._score(self._model.eval(), batches))


def _cloud_device(wanted: str) -> torch.device:
    """The run's device is meant for the clients; a cloud that lacks it scores on its CPU."""
    try:
        return devices.choose_device(wanted, 0)
    except InputError:
        return torch.device("cpu")


def _as_numbers(metrics: object) -> dict[str, float]:
    if not isinstance(metrics, Mapping):
        raise InputError(f"the Task's evaluate must return a dict, not {type(metrics).__name__}")
    numbers = {}
    for name, value in metrics.items():
        try:
            numbers[str(name)] = float(value)
        except (TypeError, ValueError, RuntimeError):
            raise InputError(f"the Task's evaluate gave no single number for {name}") from None
    if (accuracy := numbers.get("accuracy", 0)) < 0 or accuracy > 1:
        raise InputError(f"the Task's evaluate gave accuracy {accuracy:g}; give it from 0 to 1")
    return numbers
