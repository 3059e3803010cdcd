"""The two sides of a task, as a client and the cloud see them."""

from threading import Event
from typing import NamedTuple, Protocol

from hflbed.tensors.layout import Buffer, Layout


class Trained(NamedTuple):
    update: memoryview  # in the scenario's upload format
    loss: float | None  # the mean over the local steps


class Trainer(Protocol):
    layout: Layout
    samples: int
    device: str

    def train(
        self, model: Buffer, *, round: int, edge_round: int, stop: Event | None = None
    ) -> Trained:
        """Train from a native model. The result depends on no earlier call.

        Once `stop` is set, this raises CancelledError before the next step.
        """


class Evaluator(Protocol):
    layout: Layout

    def initial_model(self) -> memoryview:
        """Return the native model that round 1 starts from."""

    def evaluate(self, model: Buffer) -> dict[str, float]:
        """Return the metrics of a native model on held-out data."""
