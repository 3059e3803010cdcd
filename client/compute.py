"""A client's local step: real training, then whatever time the scenario adds to it."""

from hflbed.client.training import Training, Update
from hflbed.clock import now, sleep_until
from hflbed.emulation.conditions import ClientConditions
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports

REMEDIES = {"live": "set compute_mode: staged", "staged": "lower staged_at_once"}


class Compute:
    def __init__(self, training: Training, conditions: ClientConditions, compute_mode: str) -> None:
        self._training = training
        self._conditions = conditions
        self._remedy = REMEDIES[compute_mode]
        self._staged: dict[tuple[int, int], Update] = {}

    async def run(self, grant: control.Grant, model: memoryview) -> tuple[Update, reports.Work]:
        """Train, or take the staged update, and return once the emulated time has passed."""
        started, round_ = now(), grant.moment.round
        padded_s, slowdown = self._conditions.compute_s(round_), self._conditions.slowdown(round_)
        key = (round_, grant.model.checksum)
        if key in self._staged:
            update = self._staged[key]
        else:
            slack_s = 0.0 if grant.purpose == control.PURPOSE_STAGE else (padded_s or 0) / slowdown
            update = await self._training.run(model, round_, grant.edge_round, slack_s)
        work = reports.Work(train_s=update.train_s, loss=update.loss, loss_rms=update.loss_rms)
        if grant.purpose == control.PURPOSE_STAGE:
            self._staged = {key: update}
            return update, work

        await sleep_until(started + max(update.train_s * slowdown, padded_s or 0.0))
        work.compute_s = now() - started
        self._check(work, padded_s, update.queued_s)
        return update, work

    async def trial(self, round_: int, fraction: float) -> reports.Work:
        """Time a fraction of the padding and of the steps, and project each to the whole."""
        started, padded_s = now(), self._conditions.compute_s(round_)
        await sleep_until(started + fraction * (padded_s or 0.0))
        waited_s = now() - started
        train_s, queued_s = await self._training.trial(round_, fraction)
        work = reports.Work(train_s=train_s, compute_s=train_s * self._conditions.slowdown(round_))
        self._check(work, padded_s, queued_s)
        for warning in work.warnings:
            warning.message = f"in calibration, {warning.message}"
        work.compute_s = max(work.compute_s, waited_s / fraction)
        return work

    def _check(self, work: reports.Work, padded_s: float | None, queued_s: float) -> None:
        if padded_s and work.compute_s > padded_s * 1.02 + 0.03:
            fault = f"training took {work.compute_s:.2f} s, but compute_s allows {padded_s:.2f} s"
            self._warn(work, "compute-overrun", f"{fault}: raise it or time_scale, or")
        elif not padded_s and queued_s > 0.2 * work.train_s + 0.03:
            fault = f"{queued_s:.2f} s of {work.train_s:.2f} s went on waiting for a core"
            self._warn(work, "compute-contended", f"{fault}: use fewer clients on each host, or")

    def _warn(self, work: reports.Work, kind: str, message: str) -> None:
        work.warnings.add(
            kind=kind, node=self._conditions.name, message=f"{message} {self._remedy}"
        )
