"""What a client does when an edge gives it a grant or asks for a probe."""

import asyncio
import math
from collections.abc import Callable
from contextlib import nullcontext

from hflbed.client.compute import Compute
from hflbed.client.training import Training
from hflbed.clock import now, sleep_until
from hflbed.emulation.bucket import TokenBucket
from hflbed.emulation.conditions import ClientConditions
from hflbed.emulation.rate import ConstantRate, Rate
from hflbed.errors import describe_failure
from hflbed.protos import control_pb2 as control
from hflbed.protos import transfer_pb2 as transfer
from hflbed.scenario import Scenario
from hflbed.tensors.layout import BadUpdate
from hflbed.transport.control.children import Missed
from hflbed.transport.control.parent import ParentLink
from hflbed.transport.transfer.pieces import PIECE_BYTES
from hflbed.transport.transfer.sending import Push
from hflbed.transport.transfer.spool import MemorySpool
from hflbed.transport.wire.interface import Wire


class Worker:
    def __init__(
        self,
        scenario: Scenario,
        wire: Wire,
        conditions: ClientConditions,
        training: Training,
        fail: Callable[[str], None],
    ) -> None:
        self.conditions = conditions
        self._tick_s = wire.tick_s
        self._training = training
        self._fail = fail
        self._compute = Compute(training, conditions, scenario.compute_mode)
        self._model_bytes = training.layout.nbytes()
        self._update_bytes = training.layout.nbytes(scenario.upload_format)
        # Real links to different edges may share this host's own uplink.
        self._one_probe = asyncio.Lock()

    async def obey(self, edge: ParentLink, order: control.Down) -> control.Up | None:
        match order.WhichOneof("kind"):
            case "grant":
                with edge.transfers.opened() as push:
                    return await self._take_part(edge, order.id, order.grant, push)
            case "probe":
                await self._probe(edge, order.id, order.probe)
        return None

    async def _take_part(
        self, edge: ParentLink, order_id: int, grant: control.Grant, push: Push
    ) -> control.Up | None:
        started = now()
        self._check_reach(edge, grant.moment)
        if (grant.layout_digest, grant.model.size) != (
            self._training.layout.digest,
            self._model_bytes,
        ):
            raise Missed("rejected", "its model has other shapes or types than the cloud's")
        model = await self._download(edge, grant)
        try:
            update, work = await self._compute.run(grant, model)
        except BadUpdate as error:
            raise Missed("rejected", str(error)) from None
        except (Exception, SystemExit) as error:
            self._fail(describe_failure(error))
            raise Missed("rejected", "its training failed") from None
        del model
        if grant.purpose != control.PURPOSE_ROUND:
            return control.Up(work=work)

        clock_s = grant.moment.clock_s + now() - started
        rate = self._uplink(edge, grant.moment.round, clock_s, grant.seat.share, probe=False)
        if rate is None and grant.seat.pace_bytes_per_s:
            rate = ConstantRate(grant.seat.pace_bytes_per_s)
        bucket = TokenBucket(rate, len(update.data), max_piece=PIECE_BYTES, tick_s=self._tick_s)
        start = transfer.Start(
            order=order_id,
            size=len(update.data),
            checksum=update.checksum,
            weight=self._training.samples,
            paced_s=bucket.duration_s,
            work=work,
        )
        await push(start, update.data, bucket)
        return None

    async def _download(self, edge: ParentLink, grant: control.Grant) -> memoryview:
        model = MemorySpool(grant.model.size)
        watch = await edge.transfers.fetch(grant.model, lambda _, data: model.write(data))
        rate = self.conditions.downlink(
            edge.parent.name, round=grant.moment.round, model_bytes=self._model_bytes
        )
        if rate and grant.purpose != control.PURPOSE_STAGE:
            await sleep_until(watch.started + rate.seconds_for(grant.model.size))
        return model.view()

    async def _probe(self, edge: ParentLink, order_id: int, probe: control.Probe) -> None:
        self._check_reach(edge, probe.moment)
        rate = self._uplink(edge, probe.moment.round, probe.moment.clock_s, probe.share, probe=True)
        size = min(probe.max_bytes, self._update_bytes)
        bucket = TokenBucket(
            rate,
            size,
            max_piece=min(PIECE_BYTES, math.ceil(size / probe.pieces)),
            tick_s=probe.seconds / probe.pieces,
            stop_s=probe.seconds,
        )
        async with nullcontext() if rate else self._one_probe:
            start = transfer.Start(order=order_id, size=self._update_bytes)
            await edge.transfers.push(start, None, bucket)

    def _check_reach(self, edge: ParentLink, moment: control.Moment) -> None:
        if not self.conditions.reaches(edge.parent.name, moment.round):
            raise Missed("unreachable", f"{edge.parent.name} is out of its reach")

    def _uplink(
        self, edge: ParentLink, round_: int, clock_s: float, share: float, *, probe: bool
    ) -> Rate | None:
        return self.conditions.uplink(
            edge.parent.name,
            round=round_,
            clock_s=clock_s,
            share=share,
            model_bytes=self._model_bytes,
            probe=probe,
        )
