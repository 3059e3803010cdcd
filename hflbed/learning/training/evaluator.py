"""The cloud's side of a task: the first model, and each round's score."""

import copy
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from hflbed.errors import InputError
from hflbed.learning.catalog import build_task, place_model, seed_globals
from hflbed.learning.data.batches import Source, to_device
from hflbed.learning.placement import find_devices
from hflbed.learning.training import devices
from hflbed.learning.training.classify import Classifier
from hflbed.learning.training.state import describe, initial_state, kept_state, write_state
from hflbed.seeds import derive_seed
from hflbed.tensors.layout import Buffer

if TYPE_CHECKING:
    from hflbed.scenario import Scenario

_BUILT_IN_BATCH_SIZE = 128


class TorchEvaluator:
    def __init__(self, scenario: "Scenario", *, threads: int) -> None:
        self._scenario, settings = scenario, scenario.task
        self._seed, self._threads = derive_seed(scenario.seed, "data"), threads
        self._batch_size = settings.batch_size if settings.is_users else _BUILT_IN_BATCH_SIZE
        self._device = _cloud_device(scenario.device)
        torch.set_num_threads(threads)
        with devices.explaining_memory(self._device):
            task = build_task(settings, scenario.seed)
            self.layout = describe(task.model, settings.send)
            self.kept = kept_state(task.model, self.layout)
            self._initial = initial_state(task.model, self.layout).toreadonly()
            seed_globals(self._seed)  # as for train_data, so that a random split agrees
            data = task.test_data() if task.test_data else []
            self._source = Source(data, task, "test_data")
            if task.test_data and not len(self._source):
                raise InputError("the Task's test_data is empty")
            self._users_hook = task.evaluate
            self._model = place_model(task.model, settings, self._device).eval()
            self._classifier = Classifier(self._model, settings, "evaluate")
        if settings.is_users:  # so that a mistake does not cost a round
            self._evaluate(self._initial, len(self._source) if task.evaluate else self._batch_size)

    def initial_model(self) -> memoryview:
        return self._initial

    def evaluate(self, model: Buffer) -> dict[str, float]:
        return self._evaluate(model, len(self._source))

    def _evaluate(self, model: Buffer, samples: int) -> dict[str, float]:
        devices.enter(self._device, self._threads)
        indexes, size = np.arange(min(samples, len(self._source))), self._batch_size
        batches = (
            to_device(self._source.batch(indexes[start : start + size]), self._device)
            for start in range(0, len(indexes), size)
        )
        with devices.explaining_memory(self._device), torch.no_grad():
            write_state(self._model, self.layout, model)
            if self._users_hook:
                spare = self._spare(model)
                seed_globals(self._seed)
                return _as_numbers(self._users_hook(spare, batches))
            seed_globals(self._seed)
            return self._classifier.evaluate(batches)

    def _spare(self, model: Buffer) -> torch.nn.Module:
        """Return a model that the user's evaluation may alter as it likes."""
        try:
            spare = copy.deepcopy(self._model)
        except (TypeError, RuntimeError):  # it holds a lock or a computed tensor
            settings = self._scenario.task
            spare = place_model(
                build_task(settings, self._scenario.seed).model, settings, self._device
            )
            write_state(spare, self.layout, model)
        return spare.eval()  # type: ignore[no-any-return]


def _cloud_device(wanted: str) -> torch.device:
    """The run's device is meant for the clients; a cloud that lacks it scores on its CPU."""
    try:
        return torch.device(find_devices(wanted).devices[0])
    except InputError:
        return torch.device("cpu")


def _as_numbers(metrics: object) -> dict[str, float]:
    if not isinstance(metrics, Mapping):
        raise InputError(f"the Task's evaluate must return a dict, not {type(metrics).__name__}")
    numbers = dict(pair for name, value in metrics.items() for pair in _flat(str(name), value))
    if (accuracy := numbers.get("accuracy", 0)) < 0 or accuracy > 1:
        raise InputError(f"the Task's evaluate gave accuracy {accuracy:g}; give it from 0 to 1")
    return numbers


def _flat(name: str, value: Any) -> Iterator[tuple[str, float]]:
    """A list or a dict of values gives recall/0, recall/1 and so on."""
    if hasattr(value, "tolist"):
        value = value.item() if math.prod(value.shape) == 1 else value.tolist()
    if isinstance(value, Mapping | list | tuple):
        for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _flat(f"{name}/{key}", part)
        return
    try:
        yield name, float(value)
    except (TypeError, ValueError):
        raise InputError(f"the Task's evaluate gave no number for {name}") from None
