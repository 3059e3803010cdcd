"""How a client gets its training done without blocking its event loop."""

import asyncio
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple, Protocol

from hflbed.learning.interface import Trainer, Trainers
from hflbed.learning.pool import explaining_loss
from hflbed.tensors.layout import Layout
from hflbed.transport.transfer.pieces import checksum

MAX_HOLD_S = 0.25


class Timing(NamedTuple):
    train_s: float
    for_core_s: float = 0.0  # how much of train_s went on waiting for a core
    for_trainer_s: float = 0.0  # the wait for a shared trainer, before train_s


@dataclass(frozen=True)
class Update:
    data: memoryview
    checksum: int
    loss: float | None
    loss_rms: float | None
    timing: Timing


class Training(Protocol):
    """One client's access to a trainer."""

    layout: Layout
    device: str
    gpu_sharers: int  # the processes that train on its GPU at once
    samples: int
    label_counts: dict[str, int]

    async def run(self, model: memoryview, round: int, edge_round: int, slack_s: float) -> Update:
        """Train from a model. The update is not needed until `slack_s` from now."""

    async def trial(self, round: int, fraction: float) -> Timing:
        """Return the times that a fraction of the steps lets one expect."""


class LiveTraining:
    def __init__(self, trainers: Trainers, client: str, rivals: int) -> None:
        """`rivals` processes of this host train at once on the client's kind of device."""
        self.layout, self.device = trainers.layout, trainers.devices[client]
        self.gpu_sharers = trainers.gpu_sharers(client, rivals)
        self.samples = trainers.samples[client]
        self.label_counts = trainers.label_counts(client)
        self._trainers = trainers
        self._client = client
        self._latest_s = 0.0

    async def run(self, model: memoryview, round: int, edge_round: int, slack_s: float) -> Update:
        # Spend a little of the slack first, while this host's other clients download.
        if (hold_s := min(MAX_HOLD_S, (slack_s - 2 * self._latest_s) / 10)) > 0:
            await asyncio.sleep(hold_s)
        (data, loss, loss_rms), timing = await self._do(
            "train", model=model, round=round, edge_round=edge_round
        )
        self._latest_s = timing.train_s
        return Update(data, checksum(data), loss, loss_rms, timing)

    async def trial(self, round: int, fraction: float) -> Timing:
        self._latest_s, timing = await self._do("trial", round=round, fraction=fraction)
        return Timing(self._latest_s, timing.for_core_s / timing.train_s * self._latest_s)

    async def _do(self, method: str, **arguments: Any) -> tuple[Any, Timing]:
        stop, asked = Event(), time.monotonic()
        arguments |= {"client": self._client, "stop": stop if self._trainers.can_stop else None}
        try:
            with explaining_loss():
                job = self._trainers.submit(self._client, partial(timed, method, arguments))
                result, timing = await asyncio.wrap_future(job)
        finally:
            stop.set()  # if the round is given up, its training must not delay the next one
        is_shared = len(self._trainers.samples) > 1
        waited_s = time.monotonic() - asked - timing.train_s
        return result, timing._replace(for_trainer_s=waited_s * is_shared)


def timed(method: str, arguments: dict[str, Any], trainer: Trainer) -> tuple[Any, Timing]:
    """Call one of a trainer's methods, wherever the trainer is."""
    started, for_core_s = time.monotonic(), _for_core_s()
    result = getattr(trainer, method)(**arguments)
    return result, Timing(time.monotonic() - started, _for_core_s() - for_core_s)


def _for_core_s() -> float:
    """How long this thread has been ready to run with no core free. Only Linux tells."""
    try:
        return int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
    except OSError:
        return 0.0
