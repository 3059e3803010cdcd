"""The training loss and the evaluation of a task that brings none of its own."""

import inspect
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from hflbed.errors import InputError
from hflbed.learning.data.samples import LABEL_KEYS, label_key
from hflbed.scenario.task import TaskSettings

_IGNORED = -100  # cross_entropy's mark for a target that does not count, such as padding
_INPUT_KEYS = ("x", "input", "inputs", "input_ids", "pixel_values", "image", "features")


class _Output(NamedTuple):
    scores: Any
    labels: Any
    loss: Tensor | None  # the model's own


class Classifier:
    """Calls a model with a batch, in whichever way the two fit."""

    def __init__(self, model: nn.Module, settings: TaskSettings, hook: str) -> None:
        self._model = model
        self._remedy = f"so the Task needs its own {hook}"
        self._given_axis: int | None = settings.class_axis
        self._seen_axis: int | None = None
        self._dtype = next(p.dtype for p in model.parameters() if p.is_floating_point())

    @cached_property
    def _keywords(self) -> dict[str, bool]:
        """The parameters of `forward`, and whether each takes any keyword."""
        # PEFT's wrappers take any keyword, and pass it on.
        inner: Any = getattr(self._model, "get_base_model", lambda: self._model)()
        try:
            parameters = inspect.signature(inner.forward).parameters
        except ValueError:  # TorchScript
            return {}
        return {name: one.kind is one.VAR_KEYWORD for name, one in parameters.items()}

    def losses(self, batch: Any) -> Tensor:
        """Return the loss of each target that counts, or the model's own loss."""
        output = self._call(batch)
        if output.loss is not None:
            return output.loss
        scores, classes = self._rows(output.scores, output.labels)
        return cross_entropy(scores, classes, reduction="none")[classes != _IGNORED]

    def evaluate(self, batches: Iterable[Any]) -> dict[str, float]:
        correct, loss, count, has_classes = 0, 0.0, 0, True
        for batch in batches:
            output = self._call(batch)
            if output.loss is None:
                rows: Any = self._rows(output.scores, output.labels)
            else:
                rows = _rows_behind(output)
            targets = len(output.labels)
            if rows:
                scores, classes = rows
                # argmax would take NaN for the highest score.
                correct += int(((scores.argmax(1) == classes) & ~scores.isnan().any(1)).sum())
                targets = int((classes != _IGNORED).sum())
            if targets:
                loss += targets * float(
                    cross_entropy(*rows) if output.loss is None else output.loss
                )
            count, has_classes = count + targets, has_classes and bool(rows)
        if not count:
            return {}
        return ({"accuracy": correct / count} if has_classes else {}) | {"loss": loss / count}

    def _call(self, batch: Any) -> _Output:
        if isinstance(batch, Mapping) and (key := label_key(batch)):
            inputs, labels = {k: value for k, value in batch.items() if k != key}, batch[key]
        elif isinstance(batch, list | tuple) and len(batch) == 2:
            inputs, labels = batch
        else:
            raise InputError(
                "the samples are not (input, class) pairs, or dicts with a number under one of "
                f"{', '.join(LABEL_KEYS)}, {self._remedy}"
            )
        # A pair's dict goes whole to a model that does not take it as keywords.
        is_keywords = isinstance(inputs, Mapping) and len(self._taken(inputs)) == len(inputs)
        if isinstance(batch, Mapping) or is_keywords:
            result = self._call_by_key(inputs, labels)
        else:
            result = self._model(self._cast(inputs))
        if isinstance(result, Mapping):
            return _Output(result.get("logits"), labels, result.get("loss"))
        return _Output(getattr(result, "logits", result), labels, getattr(result, "loss", None))

    def _taken(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """Those that `forward` takes as keywords, if it names any of them."""
        named = {key: value for key, value in inputs.items() if key in self._keywords}
        return dict(inputs) if named and any(self._keywords.values()) else named

    def _call_by_key(self, inputs: Mapping[str, Any], labels: Any) -> Any:
        tensors = {key: self._cast(one) for key, one in inputs.items() if isinstance(one, Tensor)}
        if keywords := self._taken(tensors):
            return self._model(
                **keywords | ({"labels": labels} if "labels" in self._keywords else {})
            )
        usual = [key for key in tensors if key in _INPUT_KEYS] or list(tensors)
        if len(usual) != 1:
            raise InputError(
                f"the samples have the tensors {sorted(tensors)}, and the model takes "
                f"{sorted(self._keywords)}, {self._remedy}"
            )
        return self._model(tensors[usual[0]])

    def _cast(self, value: Any) -> Any:
        is_float = isinstance(value, Tensor) and value.is_floating_point()
        return value.to(self._dtype) if is_float else value

    def _rows(self, scores: Any, labels: Any) -> tuple[Tensor, Tensor]:
        """Return a row of scores for each target, and its class."""
        # Cross-entropy accepts a regression too, and scores it as 100% correct with no loss.
        if not _are_classes(labels):
            raise InputError(f"the samples' classes are not integers, {self._remedy}")
        no_scores = f"the model does not return a score for each of several classes, {self._remedy}"
        if not isinstance(scores, Tensor) or scores.ndim < 2:
            raise InputError(no_scores)
        scores = scores.movedim(self._class_axis(scores, labels), -1)
        if scores.shape[-1] < 2:
            raise InputError(no_scores)
        return scores.flatten(0, -2).float(), labels.flatten().long()

    def _class_axis(self, scores: Tensor, labels: Tensor) -> int:
        axes = (self._given_axis,) if self._given_axis else (1, -1)[: scores.ndim - 1]
        fitting = [axis for axis in axes if _fits(scores, labels, axis)]
        shapes = f"scores of shape {list(scores.shape)} and labels of shape {list(labels.shape)}"
        if not fitting:
            raise InputError(f"{shapes} do not give one class for each row, {self._remedy}")
        if len(fitting) == 1:
            self._seen_axis = fitting[0]
        if self._seen_axis is None:
            raise InputError(
                f"with {shapes}, either axis may hold the classes: set task.class_axis to -1 for "
                "(batch, time, classes), or to 1 for (batch, classes, time)"
            )
        return self._seen_axis


def _are_classes(labels: Any) -> bool:
    return isinstance(labels, Tensor) and not (labels.is_floating_point() and (labels % 1).any())


def _fits(scores: Tensor, labels: Tensor, axis: int) -> bool:
    """The labels lack the axis of classes, or have it with a length of 1."""
    before, after = scores.shape[:axis], scores.shape[axis:][1:]
    return labels.shape in ((*before, *after), (*before, 1, *after))


def _rows_behind(output: _Output) -> tuple[Tensor, Tensor] | None:
    """Return the scores and classes of a model with its own loss, if it is a classifier.

    A language model scores each next token, and only its loss tells that it has shifted the labels.
    """
    scores, labels, loss = output
    if not (isinstance(scores, Tensor) and _are_classes(labels) and _fits(scores, labels, -1)):
        return None
    if scores.shape[-1] < 2 or labels.max() >= scores.shape[-1] or loss is None:
        return None
    if scores.ndim == 2:
        return scores.float(), labels.flatten().long()
    readings = [
        (part.flatten(0, -2).float(), targets.flatten().long())
        for part, targets in ((scores, labels), (scores[:, :-1], labels[:, 1:]))
    ]
    gaps = [float((cross_entropy(*rows) - loss).abs().nan_to_num(0)) for rows in readings]
    tolerance = max(1e-4, 2 * torch.finfo(loss.dtype).eps) * max(1.0, float(loss))
    return readings[gaps.index(min(gaps))] if min(gaps) <= tolerance else None
