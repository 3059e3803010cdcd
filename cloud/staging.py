"""Staged training: a round's updates are made off the clock, a few at a time."""

import asyncio
from contextlib import suppress

from hflbed.cloud.cluster import Cluster
from hflbed.cloud.planning.plan import RoundPlan
from hflbed.protos import control_pb2 as control
from hflbed.protos import transfer_pb2 as transfer
from hflbed.transport.control.children import Missed
from hflbed.transport.transfer.downloads import Offer

REPLY_GRACE_S = 10.0


async def stage(cluster: Cluster, moment: control.Moment, model: Offer, plan: RoundPlan) -> None:
    """Have the clients train now, `staged_at_once` at a time, and keep their updates.

    A client that fails here trains during the round instead, and the round records how it went.
    """
    slots, deadline_s = (
        asyncio.Semaphore(cluster.settings.staged_at_once),
        cluster.unmeasured_deadline_s,
    )

    async def train(client: str, edge: str, ref: transfer.ModelRef) -> None:
        job = control.Job(
            moment=moment,
            purpose=control.PURPOSE_STAGE,
            model=ref,
            seats=[control.Seat(client=client)],
            deadline_s=deadline_s,
        )
        with suppress(Missed, TimeoutError):
            async with slots, asyncio.timeout(deadline_s + REPLY_GRACE_S):
                if child := cluster.members.edges.get(edge):
                    await child.ask(control.Down(job=job))

    with cluster.downloads.offering(model) as ref:
        await asyncio.gather(
            *(train(client, edge, ref) for edge, shares in plan.shares.items() for client in shares)
        )
