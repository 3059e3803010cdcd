"""An edge's transfers with the cloud, across the injected delay and rate."""

import asyncio
import math

from hflbed.clock import now, sleep_until
from hflbed.emulation.bucket import TokenBucket
from hflbed.emulation.conditions import EdgeConditions
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.protos import transfer_pb2 as transfer
from hflbed.transport.transfer.downloads import Offer
from hflbed.transport.transfer.pieces import PIECE_BYTES, checksum
from hflbed.transport.transfer.sending import Transfers
from hflbed.transport.transfer.timing import pacing_warnings
from hflbed.transport.wire.interface import Wire

PROBE_S = 1.0  # on an emulated rate, a probe stops after this long


class Backbone:
    def __init__(
        self, wire: Wire, conditions: EdgeConditions, transfers: Transfers, real_link: asyncio.Lock
    ) -> None:
        self._name = wire.identity.name
        self._tick_s = wire.tick_s
        self._conditions = conditions
        self._transfers = transfers
        self._real_link = real_link

    async def download(self, model: transfer.ModelRef, offer: Offer) -> float:
        """Fetch the global model into `offer`, and return how long that took."""
        watch = await self._transfers.fetch(model, lambda piece, _: offer.append(piece))
        offer.close()
        return watch.seconds

    async def upload(
        self, round_: int, start: transfer.Start, average: memoryview
    ) -> reports.EdgeReport:
        """Send the average, timed from the start of sending until the acknowledgement."""
        started = now()
        start.size, start.checksum = len(average), checksum(average)
        await sleep_until(started + self._conditions.backbone_delay_s(round_))
        rate = self._conditions.backbone_rate(round_)
        bucket = TokenBucket(rate, len(average), max_piece=PIECE_BYTES, tick_s=self._tick_s)
        delayed = now()
        await self._transfers.push(start, average, bucket)
        ended = now()
        return reports.EdgeReport(
            backbone_s=ended - started,
            warnings=pacing_warnings(self._name, ended - delayed, bucket.duration_s),
        )

    async def probe(
        self, order_id: int, probe: control.BackboneProbe, model_bytes: int, average_bytes: int
    ) -> reports.EdgeReport:
        """Time a sample each way, and project it to a model down and an average up."""
        round_, size = probe.moment.round, min(probe.sample.size, average_bytes)
        # Probes from successive rounds wait out the delay together, and then take turns.
        started = now()
        await sleep_until(started + self._conditions.backbone_delay_s(round_))
        delay_s = now() - started
        bucket = TokenBucket(
            self._conditions.backbone_rate(round_),
            size,
            max_piece=math.ceil(size / 8),
            tick_s=PROBE_S / 8,
            stop_s=PROBE_S,
        )
        async with self._real_link:
            down = await self._transfers.fetch(probe.sample, lambda *_: None)
            started = now()
            start = transfer.Start(order=order_id, size=average_bytes)
            receipt = await self._transfers.push(start, None, bucket)
            send_s = now() - started
        return reports.EdgeReport(
            download_s=down.sample(model_bytes).whole_s,
            backbone_s=delay_s + send_s + receipt.rest_s,
            probe_bytes=down.received + bucket.sent,
        )
