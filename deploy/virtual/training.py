"""A simulation's training. It is real, and the virtual clock stands still for it."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Protocol

from hflbed.client.training import Update
from hflbed.learning.interface import Trainer
from hflbed.learning.pool import TimedUpdate, TrainerPool, result_of, timed_update
from hflbed.learning.roles import load_trainer
from hflbed.scenario import Scenario
from hflbed.tensors.layout import Layout
from hflbed.transport.transfer.pieces import checksum


class Trainers(Protocol):
    layout: Layout
    samples: dict[str, int]  # by client
    devices: dict[str, str]

    def submit(
        self, client: str, model: memoryview, round: int, edge_round: int
    ) -> Future[TimedUpdate]: ...


class InProcess:
    """For a trainer whose work is less than that of sending it to another process."""

    def __init__(self, trainer: Trainer) -> None:
        self.layout, self.samples = trainer.layout, trainer.samples
        self.devices = dict.fromkeys(trainer.samples, trainer.device)
        self._trainer = trainer

    def submit(
        self, client: str, model: memoryview, round: int, edge_round: int
    ) -> Future[TimedUpdate]:
        future: Future[TimedUpdate] = Future()
        future.set_result(timed_update(client, model, round, edge_round, self._trainer))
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
        self._trainers = trainers
        self._client = client
        self._timed = timed

    async def run(self, model: memoryview, round: int, edge_round: int, slack_s: float) -> Update:
        job = self._trainers.submit(self._client, model, round, edge_round)
        try:
            await _at_rest(slack_s)  # meanwhile other clients hand in their work
        except asyncio.CancelledError:
            job.cancel()
            raise
        update, loss, train_s = result_of(job)
        data = memoryview(update)
        return Update(data, checksum(data), loss, train_s if self._timed(round) else 0.0)


async def _at_rest(seconds: float) -> None:
    """Unlike asyncio.sleep, even for no time this lets all else that is due now happen first."""
    due = asyncio.Event()
    asyncio.get_running_loop().call_later(seconds, due.set)
    await due.wait()
