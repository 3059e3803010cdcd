"""Training off the clock: to calibrate α, or to stage a round's updates a few at a time."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping

from hflbed.cloud.cluster import Cluster
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.protos import transfer_pb2 as transfer
from hflbed.transport.control.children import Missed
from hflbed.transport.transfer.downloads import Offer

REPLY_GRACE_S = 10.0

Absences = dict[str, Missed]  # by client: why it cannot take part


async def stage(
    cluster: Cluster, moment: control.Moment, model: Offer, edge_of: Mapping[str, str]
) -> None:
    """Have the clients train now, `staged_at_once` at a time, and keep their updates.

    A client that fails here trains during the round instead, and the round records how it went.
    """
    slots = asyncio.Semaphore(cluster.settings.staged_at_once)

    async def one(client: str, ref: transfer.ModelRef) -> None:
        async with slots:
            await run_off_clock(
                cluster, moment, control.PURPOSE_STAGE, ref, edge_of[client], [client]
            )

    with cluster.downloads.offering(model) as ref:
        await asyncio.gather(*(one(client, ref) for client in edge_of))


async def calibrate(
    cluster: Cluster, moment: control.Moment, model: Offer, edge_of: Mapping[str, str]
) -> Absences:
    """Time the clients' training, all at once as in a round. Their updates are thrown away."""
    if cluster.settings.compute_mode == "staged":
        await stage(cluster, moment, model, edge_of)
    by_edge = defaultdict(list)
    for client, edge in edge_of.items():
        by_edge[edge].append(client)
    with cluster.downloads.offering(model) as ref:
        answers = await asyncio.gather(
            *(
                run_off_clock(cluster, moment, control.PURPOSE_CALIBRATE, ref, edge, clients)
                for edge, clients in by_edge.items()
            )
        )
    absences = {}
    for report in answers:
        for told in report.clients:
            if told.status == "ok":
                compute_s = max(told.work.compute_s, told.ready_s - report.download_s)
                cluster.estimates.observe(cluster.estimates.compute, told.client, compute_s)
            else:
                absences[told.client] = Missed(told.status, f"in calibration, {told.reason}")
    return absences


async def run_off_clock(
    cluster: Cluster,
    moment: control.Moment,
    purpose: control.Purpose,
    model: transfer.ModelRef,
    edge: str,
    clients: list[str],
) -> reports.EdgeReport:
    deadline_s = cluster.unmeasured_deadline_s
    job = control.Job(
        moment=moment,
        purpose=purpose,
        model=model,
        seats=[control.Seat(client=client) for client in clients],
        deadline_s=deadline_s,
    )
    try:
        if edge not in cluster.members.edges:
            raise Missed("disconnected", "it is gone")
        async with asyncio.timeout(deadline_s + REPLY_GRACE_S):
            return (await cluster.members.edges[edge].ask(control.Down(job=job))).report
    except (Missed, TimeoutError) as error:
        reason = f"{edge} was lost: {str(error) or 'it did not answer in time'}"
        return reports.EdgeReport(
            clients=[
                reports.ClientReport(client=client, status="edge-lost", reason=reason)
                for client in clients
            ]
        )
