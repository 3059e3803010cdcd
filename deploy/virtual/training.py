"""A simulation's training. It is real, and the virtual clock stands still for it."""

import asyncio
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from operator import methodcaller
from typing import Protocol, TypeVar

from hflbed.client.training import Update
from hflbed.learning.interface import Trainer
from hflbed.learning.pool import TrainerPool, result_of
from hflbed.learning.roles import load_trainer
from hflbed.scenario import Scenario
from hflbed.tensors.layout import Layout
from hflbed.transport.transfer.pieces import checksum

T = TypeVar("T")


class Trainers(Protocol):
    layout: Layout
    samples: dict[str, int]  # by client
    devices: dict[str, str]
    timed: bool  # whether the time of their work means anything
    label_counts: Callable[[str], dict[str, int]]

    def submit(self, client: str, work: Callable[[Trainer], T]) -> Future[T]: ...


class InProcess:
    """For a trainer whose work is less than that of sending it to another process."""

    def __init__(self, trainer: Trainer, *, timed: bool = True) -> None:
        self.timed = timed
        self.layout, self.samples = trainer.layout, trainer.samples
        self.devices = dict.fromkeys(trainer.samples, trainer.device)
        self.label_counts: Callable[[str], dict[str, int]] = trainer.label_counts
        self._trainer = trainer

    def submit(self, client: str, work: Callable[[Trainer], T]) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(work(self._trainer))
        return future


@contextmanager
def open_trainers(scenario: Scenario, cores: int) -> Iterator[Trainers]:
    if scenario.task.name == "payload":
        yield InProcess(load_trainer(scenario, [client.name for client in scenario.clients]))
    else:
        with TrainerPool(scenario, cores) as pool:
            yield pool


class SharedTraining:
    """One client's use of the trainers. Only in the rounds that are `timed` does it take time."""

    def __init__(self, trainers: Trainers, client: str, timed: Callable[[int], bool]) -> None:
        self.layout = trainers.layout
        self.device, self.samples = trainers.devices[client], trainers.samples[client]
        self.label_counts = trainers.label_counts(client)
        self._trainers = trainers
        self._client = client
        self._timed: Callable[[int], bool] = timed if trainers.timed else lambda _: False

    async def run(self, model: memoryview, round: int, edge_round: int, slack_s: float) -> Update:
        train = partial(_train, self._client, bytes(model), round, edge_round)
        update, loss, loss_rms, train_s = await self._result(train, slack_s)
        data = memoryview(update)
        return Update(data, checksum(data), loss, loss_rms, train_s if self._timed(round) else 0.0)

    async def trial(self, round: int, fraction: float) -> tuple[float, float]:
        if not self._timed(round):
            return 0.0, 0.0
        return await self._result(
            methodcaller("trial", self._client, round=round, fraction=fraction), 0.0
        ), 0.0

    async def _result(self, work: Callable[[Trainer], T], slack_s: float) -> T:
        job, due = self._trainers.submit(self._client, work), asyncio.Event()
        # Even with no slack, a timer lets the other clients hand in their work first.
        asyncio.get_running_loop().call_later(slack_s, due.set)
        try:
            await due.wait()
            return result_of(job)
        finally:
            job.cancel()


def _train(
    client: str, model: bytes, round: int, edge_round: int, trainer: Trainer
) -> tuple[bytes, float | None, float | None, float]:
    started = time.monotonic()
    update, loss, loss_rms = trainer.train(client, model, round=round, edge_round=edge_round)
    return bytes(update), loss, loss_rms, time.monotonic() - started
