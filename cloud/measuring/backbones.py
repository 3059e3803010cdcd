"""Keeps d⁽²⁾ current for edges that have no clients, with probes that never block a round."""

import asyncio
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from hflbed.clock import now
from hflbed.cloud.cluster import UNMEASURED_DEADLINE_S, Cluster
from hflbed.protos import control_pb2 as control
from hflbed.transport.control.children import Child, Missed
from hflbed.transport.transfer.downloads import Offer

SAMPLE_BYTES = 4 << 20
OVERDUE_S = 0.5


@dataclass
class _Pending:
    task: asyncio.Task[None]
    since: float


class BackboneProber:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._pending: dict[str, list[_Pending]] = defaultdict(list)
        self.probed_bytes = 0

    def probe_idle(self, moment: control.Moment, busy: Collection[str]) -> None:
        """Start a probe on each edge but the `busy` ones, whose probes make way."""
        for edge in self._cluster.members.edges:
            if edge in busy:
                self._cancel(edge, slice(None))
            else:
                # The oldest probe measures a long delay, and the newest see it end.
                self._cancel(edge, slice(1, -1))
                self._start(edge, moment)

    async def measure_new(self, moment: control.Moment) -> None:
        """Wait for the first measurement of each edge that has none."""
        tasks = [
            self._start(edge, moment)
            for edge in self._cluster.members.edges
            if edge not in self._cluster.estimates.backbone and not self._pending[edge]
        ]
        if tasks:
            await asyncio.wait(tasks, timeout=self._cluster.unmeasured_deadline_s)

    def count_overdue(self) -> None:
        """A probe that is long overdue shows that the backbone takes at least that long."""
        estimates = self._cluster.estimates
        for edge, pending in self._pending.items():
            if pending and edge in estimates.backbone:
                waited_s = now() - pending[0].since - estimates.download[edge].value
                if waited_s > 1.5 * estimates.backbone[edge].value + OVERDUE_S:
                    estimates.backbone[edge].set(waited_s)

    def _start(self, edge: str, moment: control.Moment) -> asyncio.Task[None]:
        task = asyncio.create_task(self._probe(self._cluster.members.edges[edge], moment))
        self._pending[edge].append(_Pending(task, now()))
        return task

    def _cancel(self, edge: str, which: slice) -> None:
        for probe in self._pending[edge][which]:
            probe.task.cancel()
        del self._pending[edge][which]

    async def _probe(self, child: Child, moment: control.Moment) -> None:
        cluster = self._cluster
        size = min(SAMPLE_BYTES, cluster.layout.nbytes())
        sample = Offer.of(memoryview(bytes(size)), piece_bytes=-(-size // 8))
        try:
            with cluster.downloads.offering(sample) as ref:
                order = control.Down(
                    backbone_probe=control.BackboneProbe(moment=moment, sample=ref)
                )
                up_bytes = cluster.layout.nbytes("partial")
                with cluster.uploads.request(child, order, up_bytes, senders=None) as upload:
                    async with asyncio.timeout(UNMEASURED_DEADLINE_S):
                        await upload.arrival()
                        report = (await upload.reply).report
            if report.HasField("backbone_s"):
                cluster.observe_edge(child.name, report)
                self.probed_bytes += report.probe_bytes
        except (Missed, TimeoutError):
            pass
        # Older probes would only bring older news, and newer ones may have queued behind this.
        pending = self._pending[child.name]
        index = [probe.task is asyncio.current_task() for probe in pending].index(True)
        del pending[index]
        self._cancel(child.name, slice(index))
        for probe in pending:
            probe.since = now()
