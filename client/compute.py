"""A client's local step: real training, then whatever time the scenario adds to it."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from hflbed.emulation.conditions import ClientConditions
from hflbed.learning.roles import Trainer
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.transport.pieces import checksum
from hflbed.transport.sending import sleep_until

REMEDIES = {
    "live": "set compute_mode: staged, or raise compute_s or time_scale",
    "staged": "lower staged_at_once, or raise compute_s or time_scale",
}


@dataclass(frozen=True)
class Update:
    data: memoryview
    checksum: int
    loss: float | None
    train_s: float


class Compute:
    def __init__(
        self, name: str, trainer: Trainer, conditions: ClientConditions, compute_mode: str
    ) -> None:
        self._name = name
        self._trainer = trainer
        self._conditions = conditions
        self._remedy = REMEDIES[compute_mode]
        # One thread: training that outlives its round cannot overlap the next round's.
        self._thread = ThreadPoolExecutor(1, "train")
        self._staged: dict[tuple[int, int], Update] = {}

    async def run(self, grant: control.Grant, model: memoryview) -> tuple[Update, reports.Work]:
        """Train, or take the staged update, and return once the emulated time has passed."""
        started, round_ = time.monotonic(), grant.moment.round
        key = (round_, grant.model.checksum)
        update = self._staged.get(key) or await asyncio.get_running_loop().run_in_executor(
            self._thread, self._train, model, round_, grant.edge_round
        )
        work = reports.Work(train_s=update.train_s, loss=update.loss)
        if grant.purpose == control.PURPOSE_STAGE:
            self._staged = {key: update}
            return update, work

        slowed_s = update.train_s * self._conditions.slowdown(round_)
        padded_s = self._conditions.compute_s(round_)
        await sleep_until(started + max(slowed_s, padded_s or 0.0))
        work.compute_s = time.monotonic() - started
        if padded_s and work.compute_s > padded_s * 1.02 + 0.03:
            work.warnings.add(
                kind="compute-overrun",
                node=self._name,
                message=f"training took {work.compute_s:.2f} s, but compute_s allows "
                f"{padded_s:.2f} s: {self._remedy}",
            )
        return update, work

    def _train(self, model: memoryview, round_: int, edge_round: int) -> Update:
        started = time.monotonic()
        trained = self._trainer.train(model, round=round_, edge_round=edge_round)
        train_s = time.monotonic() - started
        return Update(trained.update, checksum(trained.update), trained.loss, train_s)
