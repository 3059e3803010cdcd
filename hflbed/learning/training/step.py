"""One optimizer step after another, with the strategy's part in each, and their losses."""

import inspect
import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import torch
from torch import nn

from hflbed.learning.strategies.interface import Strategy, replaces
from hflbed.learning.training.classify import Classifier
from hflbed.scenario.task import TaskSettings


class LocalStep:
    """The steps of one client in one round. Make it while the model is as it was sent."""

    def __init__(
        self,
        model: nn.Module,
        optimizer: torch.optim.Optimizer,
        settings: TaskSettings,
        step: Callable[..., Any] | Classifier,
        strategy: Strategy,
        round: int,
    ) -> None:
        self._model, self._optimizer, self._settings = model, optimizer, settings
        self._parameters = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self._samples = 0
        self._sums: list[Any] = [0.0, 0.0]  # left on the device: reading would stall a GPU
        self._classifier = step if isinstance(step, Classifier) else None
        users_step = None if isinstance(step, Classifier) else step
        asked = _asked_for(users_step) if users_step else set()
        start = {}
        if "start" in asked or replaces(strategy, "at_client"):
            start = {name: value.detach().clone() for name, value in self._parameters.items()}
        self._at_client = partial(strategy.at_client, self._parameters, start, round)
        self._users_step = None
        if users_step:
            offered = {"round": round, "start": start}
            self._users_step = partial(users_step, **{key: offered[key] for key in asked})
            optimizer.register_step_pre_hook(lambda *_: self._change_gradients())

    def __call__(self, batch: Any, samples: int) -> None:
        self._optimizer.zero_grad()
        if self._users_step:
            with self._precision():
                losses = self._users_step(self._model, batch, self._optimizer)
        else:
            losses = self._cross_entropy_step(batch)
        losses = torch.as_tensor(math.nan if losses is None else losses).detach().float()
        for index, values in enumerate((losses, losses.square())):
            self._sums[index] += values.mean() * samples
        self._samples += samples

    def losses(self) -> tuple[float | None, float | None]:
        """The mean and the root mean square so far, where they are finite."""
        mean, square = (float(total) / self._samples for total in self._sums)
        return (
            mean if math.isfinite(mean) else None,
            math.sqrt(square) if math.isfinite(square) else None,
        )

    def _cross_entropy_step(self, batch: Any) -> torch.Tensor:
        assert self._classifier is not None
        with self._precision():
            losses = self._classifier.losses(batch)
        torch.autograd.backward(losses.mean())
        self._change_gradients()
        if self._settings.clip_norm:
            nn.utils.clip_grad_norm_(self._parameters.values(), self._settings.clip_norm)
        self._optimizer.step()
        return losses

    def _change_gradients(self) -> None:
        with torch.no_grad():
            self._at_client()

    def _precision(self) -> Any:
        if self._settings.precision == "float32":
            return nullcontext()
        return torch.autocast(next(iter(self._parameters.values())).device.type, torch.bfloat16)


def _asked_for(step: Callable[..., Any]) -> set[str]:
    """A parameter with a default of its own is the user's, and keeps it."""
    later = list(inspect.signature(step).parameters.values())[3:]
    return {
        one.name for one in later if one.name in ("round", "start") and one.default is one.empty
    }
