"""A client's local step: real training, then whatever time the scenario adds to it."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from hflbed.emulation.conditions import ClientConditions
from hflbed.learning.roles import Trainer
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.transport.transfer.pieces import checksum
from hflbed.transport.transfer.sending import sleep_until

MAX_HOLD_S = 0.25
REMEDIES = {"live": "set compute_mode: staged", "staged": "lower staged_at_once"}


def _queued_s() -> float:
    """How long this thread has been ready to run with no core free. Only Linux tells."""
    try:
        return int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
    except OSError:
        return 0.0


@dataclass(frozen=True)
class Update:
    data: memoryview
    checksum: int
    loss: float | None
    train_s: float
    queued_s: float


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
        self._slowed_s = 0.0  # what the latest training needed of the padding

    async def run(self, grant: control.Grant, model: memoryview) -> tuple[Update, reports.Work]:
        """Train, or take the staged update, and return once the emulated time has passed."""
        started, round_ = time.monotonic(), grant.moment.round
        padded_s = self._conditions.compute_s(round_)
        key = (round_, grant.model.checksum)
        if key in self._staged:
            update = self._staged[key]
        else:
            if padded_s and grant.purpose != control.PURPOSE_STAGE:
                # Spend a little of the padding first, while this host's other clients download.
                spare_s = padded_s - 2 * self._slowed_s
                await sleep_until(started + min(MAX_HOLD_S, spare_s / 10))
            stop = Event()
            try:
                update = await asyncio.get_running_loop().run_in_executor(
                    self._thread, self._train, model, grant, stop
                )
            finally:
                stop.set()  # if the round is given up, its training must not delay the next one
        work = reports.Work(train_s=update.train_s, loss=update.loss)
        if grant.purpose == control.PURPOSE_STAGE:
            self._staged = {key: update}
            return update, work

        self._slowed_s = update.train_s * self._conditions.slowdown(round_)
        await sleep_until(started + max(self._slowed_s, padded_s or 0.0))
        work.compute_s = time.monotonic() - started
        if padded_s and work.compute_s > padded_s * 1.02 + 0.03:
            fault = f"training took {work.compute_s:.2f} s, but compute_s allows {padded_s:.2f} s"
            self._warn(work, "compute-overrun", f"{fault}: raise it or time_scale, or")
        elif not padded_s and update.queued_s > 0.2 * update.train_s + 0.03:
            fault = f"{update.queued_s:.2f} s of {update.train_s:.2f} s went on waiting for a core"
            self._warn(work, "compute-contended", f"{fault}: use fewer clients on each host, or")
        return update, work

    def _warn(self, work: reports.Work, kind: str, message: str) -> None:
        work.warnings.add(kind=kind, node=self._name, message=f"{message} {self._remedy}")

    def _train(self, model: memoryview, grant: control.Grant, stop: Event) -> Update:
        started, queued_s = time.monotonic(), _queued_s()
        trained = self._trainer.train(
            model, round=grant.moment.round, edge_round=grant.edge_round, stop=stop
        )
        train_s, queued_s = time.monotonic() - started, _queued_s() - queued_s
        return Update(trained.update, checksum(trained.update), trained.loss, train_s, queued_s)
