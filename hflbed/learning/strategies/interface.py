"""What a strategy may change at a client, at an edge and at the cloud."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    import torch
    from numpy.typing import NDArray


class Strategy:
    """FedAvg. Subclass it, and replace any of its three steps.

    At an edge and at the cloud, a model is its parameters as one float64 vector. Its buffers, such
    as BatchNorm's statistics, always take the weighted mean. Each node has an instance of its own,
    so whatever must last from round to round belongs in the cloud's ``state``.
    """

    def at_client(
        self, parameters: Mapping[str, torch.Tensor], start: Mapping[str, torch.Tensor], round: int
    ) -> None:
        """Change the parameters' gradients before each optimizer step.

        ``start`` holds their values in the model that the client was sent.
        """

    def at_edge(self, updates: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[Any]:
        """Combine the clients' models, one in each row, into one.

        An edge keeps only a running sum unless this is replaced. Then it holds every update.
        """
        combined: NDArray[Any] = weights @ updates / weights.sum()
        return combined

    def at_cloud(
        self, current: NDArray[np.float64], mean: NDArray[np.float64], state: dict[str, Any]
    ) -> NDArray[Any]:
        """Return the next model, from the current one and the edges' weighted mean.

        ``state`` starts empty. The arrays and numbers put into it are checkpointed.
        """
        return mean


def replaces(strategy: Strategy, step: str) -> bool:
    return getattr(type(strategy), step) is not getattr(Strategy, step)
