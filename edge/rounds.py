"""An edge's part in a round: pass the model on, time and add the updates, send the average."""

import asyncio
from collections.abc import Mapping

from hflbed.clock import now
from hflbed.edge.backbone import Backbone
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.protos import transfer_pb2 as transfer
from hflbed.scenario import Scenario
from hflbed.tensors.layout import Layout
from hflbed.transport.control.children import Child, Missed
from hflbed.transport.transfer.aggregator import Aggregator
from hflbed.transport.transfer.downloads import Downloads, Offer
from hflbed.transport.transfer.timing import pacing_warnings
from hflbed.transport.transfer.uploads import Uploads


class EdgeRounds:
    def __init__(
        self,
        scenario: Scenario,
        layout: Layout,
        clients: Mapping[str, Child],
        downloads: Downloads,
        uploads: Uploads,
        backbone: Backbone,
    ) -> None:
        self._scenario = scenario
        self._layout = layout
        self._clients = clients
        self._downloads = downloads
        self._uploads = uploads
        self._backbone = backbone

    async def run(self, order_id: int, job: control.Job) -> reports.EdgeReport:
        """Carry out a job. Once an average is sent, only what was learned since is returned."""
        report = reports.EdgeReport()
        offer = Offer(job.model.size, job.model.checksum)
        started = now()
        try:
            async with asyncio.TaskGroup() as group:
                download = group.create_task(self._backbone.download(job.model, offer))
                gathering = group.create_task(self._edge_rounds(job, offer, report))
        except* Missed as failures:
            raise failures.exceptions[0] from None
        report.download_s = download.result()
        aggregator = gathering.result()
        if not aggregator.weight:
            return report
        average = await aggregator.average("partial")
        report.aggregate_s = max(0.0, now() - started - sum(report.gather_s))
        start = transfer.Start(order=order_id, weight=aggregator.weight, report=report)
        del aggregator, gathering, offer
        return await self._backbone.upload(job.moment.round, start, average)

    async def _edge_rounds(
        self, job: control.Job, offer: Offer, report: reports.EdgeReport
    ) -> Aggregator:
        count = self._scenario.edge_rounds if job.purpose == control.PURPOSE_ROUND else 1
        seats, first_started = list(job.seats), now()
        for edge_round in range(1, count + 1):
            started = now()
            aggregator = Aggregator(self._layout, self._scenario.upload_format)
            with self._downloads.offering(offer) as model:
                grant = control.Grant(
                    moment=job.moment,
                    purpose=job.purpose,
                    model=model,
                    edge_round=edge_round,
                    layout_digest=self._layout.digest,
                )
                grant.moment.clock_s += started - first_started
                turn = _EdgeRound(grant, aggregator, len(seats), started, job.deadline_s / count)
                results = await asyncio.gather(*(self._serve(seat, turn) for seat in seats))
            report.clients.extend(results)
            report.gather_s.append(turn.ended - started)
            seats = [seat for seat, told in zip(seats, results, strict=True) if told.status == "ok"]
            if edge_round == count or not seats:
                break
            offer = Offer.of(await aggregator.average("native"))
        return aggregator

    async def _serve(self, seat: control.Seat, turn: "_EdgeRound") -> reports.ClientReport:
        told = reports.ClientReport(client=seat.client, status="ok")
        order = control.Down(grant=turn.grant)
        order.grant.seat.CopyFrom(seat)
        try:
            if seat.client not in self._clients:
                raise Missed("disconnected", "it is not connected to its edge")
            child = self._clients[seat.client]
            if turn.grant.purpose == control.PURPOSE_ROUND:
                await self._take_update(child, order, turn, told)
            else:
                async with turn.deadline():
                    await child.ask(order)
        except TimeoutError:
            told.status, told.reason = "late", f"it missed the deadline of {turn.deadline_s:g} s"
        except Missed as missed:
            told.status, told.reason = missed.status, str(missed)
        return told

    async def _take_update(
        self, child: Child, order: control.Down, turn: "_EdgeRound", told: reports.ClientReport
    ) -> None:
        size = turn.aggregator.upload_bytes
        with self._uploads.request(child, order, size, senders=turn.senders) as upload:
            try:
                async with turn.deadline():
                    watch = await upload.arrival()
            finally:
                turn.ended = now()
                if upload.watch:
                    told.work.CopyFrom(upload.start.work)
                    told.ready_s = upload.watch.started - turn.started
                    told.upload_bytes = upload.watch.received
            told.upload_s = watch.seconds
            told.work.warnings.extend(
                pacing_warnings(child.name, watch.seconds, upload.start.paced_s)
            )
            await turn.aggregator.add(upload)


class _EdgeRound:
    """What the clients of one edge round have in common."""

    def __init__(
        self,
        grant: control.Grant,
        aggregator: Aggregator,
        senders: int,
        started: float,
        deadline_s: float,
    ) -> None:
        self.grant = grant
        self.aggregator = aggregator
        self.senders = senders
        self.started = self.ended = started
        self.deadline_s = deadline_s

    def deadline(self) -> asyncio.Timeout:
        return asyncio.timeout(self.started + self.deadline_s - now())
