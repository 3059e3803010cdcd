"""A simulation's training. It is real, and the virtual clock stands still for it."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from hflbed.client.training import Timing, Update, timed
from hflbed.learning.interface import Trainers
from hflbed.learning.pool import InProcess, TrainerPool, result_of
from hflbed.learning.roles import load_trainer
from hflbed.scenario import Scenario
from hflbed.transport.transfer.pieces import checksum


@contextmanager
def open_trainers(scenario: Scenario, cores: int) -> Iterator[Trainers]:
    clients = [client.name for client in scenario.clients]
    if scenario.task.name == "payload":
        yield InProcess(load_trainer(scenario, clients))
    else:
        with TrainerPool(scenario, clients, cores) as pool:
            yield pool


class VirtualTraining:
    """One client's use of the trainers. Only in the rounds that are `timed` does it take time."""

    gpu_sharers = 0

    def __init__(self, trainers: Trainers, client: str, timed: Callable[[int], bool]) -> None:
        self.layout = trainers.layout
        self.device, self.samples = trainers.devices[client], trainers.samples[client]
        self.label_counts = trainers.label_counts(client)
        self._trainers = trainers
        self._client = client
        self._timed = timed

    async def run(self, model: memoryview, round: int, edge_round: int, slack_s: float) -> Update:
        (data, loss, loss_rms), timing = await self._do(
            "train", slack_s, model=model, round=round, edge_round=edge_round
        )
        train_s = timing.train_s * self._timed(round)
        return Update(data, checksum(data), loss, loss_rms, Timing(train_s))

    async def trial(self, round: int, fraction: float) -> Timing:
        if not self._timed(round):
            return Timing(0.0)
        return Timing((await self._do("trial", 0.0, round=round, fraction=fraction))[0])

    async def _do(self, method: str, slack_s: float, **arguments: Any) -> tuple[Any, Timing]:
        work = partial(timed, method, arguments | {"client": self._client})
        job, due = self._trainers.submit(self._client, work), asyncio.Event()
        # Even with no slack, a timer lets the other clients hand in their work first.
        asyncio.get_running_loop().call_later(slack_s, due.set)
        try:
            await due.wait()
            return result_of(job)
        finally:
            job.cancel()
