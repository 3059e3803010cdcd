"""How a client gets its training done without blocking its event loop."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Event
from typing import Protocol, TypeVar

from hflbed.learning.interface import Trainer
from hflbed.tensors.layout import Layout
from hflbed.transport.transfer.pieces import checksum

T = TypeVar("T")

MAX_HOLD_S = 0.25


@dataclass(frozen=True)
class Update:
    data: memoryview
    checksum: int
    loss: float | None
    loss_rms: float | None
    train_s: float
    queued_s: float = 0.0  # how much of train_s went on waiting for a core


class Training(Protocol):
    """One client's access to a trainer."""

    layout: Layout
    device: str
    samples: int
    label_counts: dict[str, int]

    async def run(self, model: memoryview, round: int, edge_round: int, slack_s: float) -> Update:
        """Train from a model. The update is not needed until `slack_s` from now."""

    async def trial(self, round: int, fraction: float) -> tuple[float, float]:
        """Return the train_s and queued_s that a fraction of the steps lets one expect."""


class ThreadTraining:
    """A trainer of the client's own, on a thread."""

    def __init__(self, trainer: Trainer, client: str) -> None:
        self.layout, self.device = trainer.layout, trainer.device
        self.samples = trainer.samples[client]
        self.label_counts = trainer.label_counts(client)
        self._trainer = trainer
        self._client = client
        # One thread: training that outlives its round cannot overlap the next round's.
        self._thread = ThreadPoolExecutor(1, "train")
        self._latest_s = 0.0

    async def run(self, model: memoryview, round: int, edge_round: int, slack_s: float) -> Update:
        # Spend a little of the slack first, while this host's other clients download.
        if (hold_s := min(MAX_HOLD_S, (slack_s - 2 * self._latest_s) / 10)) > 0:
            await asyncio.sleep(hold_s)
        train = partial(
            self._trainer.train, self._client, model, round=round, edge_round=edge_round
        )
        (data, loss, loss_rms), self._latest_s, queued_s = await self._timed(train)
        return Update(data, checksum(data), loss, loss_rms, self._latest_s, queued_s)

    async def trial(self, round: int, fraction: float) -> tuple[float, float]:
        trial = partial(self._trainer.trial, self._client, round=round, fraction=fraction)
        self._latest_s, took_s, queued_s = await self._timed(trial)
        return self._latest_s, queued_s / took_s * self._latest_s

    async def _timed(self, work: Callable[..., T]) -> tuple[T, float, float]:
        """Return the result, its time, and how much of that went on waiting for a core."""
        stop = Event()

        def timed() -> tuple[T, float, float]:
            started, queued_s = time.monotonic(), _queued_s()
            result = work(stop=stop)
            return result, time.monotonic() - started, _queued_s() - queued_s

        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, timed)
        finally:
            stop.set()  # if the round is given up, its training must not delay the next one


def _queued_s() -> float:
    """How long this thread has been ready to run with no core free. Only Linux tells."""
    try:
        return int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
    except OSError:
        return 0.0
