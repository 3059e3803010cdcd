"""The training loss and the evaluation of a task that brings none of its own."""

from collections.abc import Iterable
from typing import Any

import torch
from torch.nn.functional import cross_entropy

from hflbed.errors import InputError

_IGNORED = -100  # cross_entropy's mark for a target that does not count, such as padding


def sample_losses(model: torch.nn.Module, batch: Any) -> torch.Tensor:
    """Return the loss of each target that counts."""
    scores, classes = _scores_and_classes(model, batch, "train_step")
    return cross_entropy(scores, classes, reduction="none")[classes != _IGNORED]


def accuracy_and_loss(model: torch.nn.Module, batches: Iterable[Any]) -> dict[str, float]:
    correct, loss, count = 0, 0.0, 0
    for batch in batches:
        scores, classes = _scores_and_classes(model, batch, "evaluate")
        loss += float(cross_entropy(scores, classes, reduction="sum"))
        # argmax would take NaN for the highest score.
        correct += int(((scores.argmax(1) == classes) & ~scores.isnan().any(1)).sum())
        count += int((classes != _IGNORED).sum())
    return {"accuracy": correct / count, "loss": loss / count} if count else {}


def _scores_and_classes(
    model: torch.nn.Module, batch: Any, hook: str
) -> tuple[torch.Tensor, torch.Tensor]:
    # Cross-entropy accepts a regression too, and scores it as 100% correct with no loss.
    remedy = f"so the Task needs its own {hook}"
    if not (isinstance(batch, list | tuple) and len(batch) == 2):
        raise InputError(f"the samples are not (input, class) pairs, {remedy}")
    inputs, classes = batch
    if not isinstance(classes, torch.Tensor) or classes.is_floating_point():
        raise InputError(f"the samples' classes are not integers, {remedy}")
    if isinstance(inputs, torch.Tensor) and inputs.is_floating_point():
        inputs = inputs.to(next(p.dtype for p in model.parameters() if p.is_floating_point()))
    scores = model(inputs)
    if not isinstance(scores, torch.Tensor) or scores.ndim < 2 or scores.shape[1] < 2:
        raise InputError(f"the model does not return a score for each of several classes, {remedy}")
    return scores.float(), classes.long()
