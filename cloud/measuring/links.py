"""Keeps β current on the links that no upload has just measured.

Every such link gets a quick probe each second round. Only one that disagrees with its estimate
gets a careful probe, and only a careful probe moves the estimate.
"""

import asyncio
import math
from collections import defaultdict
from collections.abc import Collection, Iterable

from hflbed.cloud.cluster import Cluster
from hflbed.cloud.measuring.estimates import Estimate
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.transport.control.children import Missed
from hflbed.transport.transfer.timing import MAX_PROBES_AT_ONCE

BUDGET = 0.02  # of the round's time, for the quick probes of one edge
QUICK_S = (0.04, 0.5)
CAREFUL_S = 0.4
REAL_BYTES = (128 << 10, 32 << 20)  # the least outlasts a usual burst allowance
DOUBT = 0.05
JITTER_S = 0.004
REAL_FLOOR_S = 0.02
SURVEY_GRACE_S = 30.0

Link = tuple[str, str]  # client, edge


class LinkProber:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._estimates = cluster.estimates
        self._turns = {name: i for i, name in enumerate(cluster.settings.clients)}
        self._turns |= {name: i for i, name in enumerate(cluster.settings.edges)}
        self.probed_bytes = 0

    async def refresh(
        self, moment: control.Moment, *, fresh: Collection[Link], doubted: Collection[Link]
    ) -> None:
        """Probe the links that are new, `doubted` or due. `fresh` ones were just measured."""
        shares = {
            (client, edge): self._share(client) if shares_apply else None
            for client, edge, shares_apply in self._cluster.links()
            if (client, edge) not in fresh
            and (
                (self._turns[client] + self._turns[edge] + moment.round) % 2 == 0
                or (client, edge) in doubted
                or edge not in self._estimates.links(client)
            )
        }
        least_slot = min(1.0, len(self._cluster.settings.edges) / MAX_PROBES_AT_ONCE)
        band_needed: dict[str, float] = defaultdict(float)
        for (_, edge), share in shares.items():
            band_needed[edge] += max(share or 1.0, least_slot)
        quick = {}
        for (client, edge), share in shares.items():
            seconds = BUDGET * self._estimates.round_s / math.ceil(band_needed[edge])
            known = self._estimates.links(client).get(edge)
            beta_s = known.value if known else math.inf
            quick[client, edge] = self._probe(moment, client, share, seconds, beta_s, pieces=4)

        careful = {}
        for (client, edge), result in (await self._survey(quick)).items():
            share = shares[client, edge]
            if result.out_of_reach:
                self._estimates.links(client).pop(edge, None)
            elif (client, edge) in doubted or not self._agrees((client, edge), result, share):
                beta_s = result.seconds * self._cluster.update_bytes / result.bytes
                careful[client, edge] = self._probe(
                    moment, client, share, CAREFUL_S, beta_s, pieces=8
                )

        for (client, edge), result in (await self._survey(careful)).items():
            share = shares[client, edge]
            if not result.out_of_reach:
                beta_s = result.upload_s * (share or 1.0)
                floor_s = max(
                    self._estimates.floor_s * self._share(client), 0 if share else REAL_FLOOR_S
                )
                estimate = self._estimates.links(client).setdefault(edge, Estimate(beta_s))
                estimate.confirm(beta_s, floor_s=floor_s)

    def _share(self, client: str) -> float:
        """A rate need not be linear in the share, so compare a client's links at its own share."""
        even = len(self._cluster.settings.edges) / len(self._cluster.settings.clients)
        return self._estimates.shares.get(client, min(1.0, even))

    def _probe(
        self,
        moment: control.Moment,
        client: str,
        share: float | None,
        seconds: float,
        beta_s: float,
        *,
        pieces: int,
    ) -> control.Probe:
        """A probe at `share`. A real link (None) has no shares, and is probed alone."""
        size = self._cluster.update_bytes
        if share:
            seconds, max_bytes = min(max(seconds, QUICK_S[0]), QUICK_S[1]), size
        else:
            # Buffers hide a real link's rate from its sender, so the probe is sized beforehand.
            seconds = min(seconds, QUICK_S[1])
            expected = size * seconds / max(beta_s, 1e-9)
            max_bytes = int(min(max(expected, REAL_BYTES[0]), REAL_BYTES[1]))
            seconds = QUICK_S[1]
            if beta_s * max_bytes / size < JITTER_S / 2:
                pieces = 1  # too quick to show a slope
        return control.Probe(
            moment=moment,
            client=client,
            share=share or 1.0,
            seconds=seconds,
            max_bytes=min(max_bytes, REAL_BYTES[1]),
            pieces=pieces,
        )

    def _agrees(self, link: Link, result: reports.ProbeResult, share: float | None) -> bool:
        """Compare at the probe's own size, where timing jitter has not been scaled up."""
        known = self._estimates.links(link[0]).get(link[1])
        if known is None:
            return False
        fraction = result.bytes / self._cluster.update_bytes
        expected_s = known.value / (share or 1.0) * fraction
        # One late piece can spoil the slope or the total, but a real change moves both.
        off_s = min(abs(s - expected_s) for s in (result.upload_s * fraction, result.seconds))
        return off_s <= max(DOUBT * expected_s, JITTER_S)

    async def _survey(self, probes: dict[Link, control.Probe]) -> dict[Link, reports.ProbeResult]:
        by_edge = defaultdict(list)
        for (_, edge), probe in probes.items():
            by_edge[edge].append(probe)
        results = {}

        async def ask(edge: str, wanted: list[control.Probe]) -> None:
            for result in await self._ask(edge, wanted):
                if (result.client, edge) in probes and (result.bytes or result.out_of_reach):
                    results[result.client, edge] = result
                    self.probed_bytes += result.bytes

        await asyncio.gather(*(ask(edge, wanted) for edge, wanted in by_edge.items()))
        return results

    async def _ask(self, edge: str, probes: list[control.Probe]) -> Iterable[reports.ProbeResult]:
        child = self._cluster.members.edges.get(edge)
        if child is None:
            return []
        order = control.Down(survey=control.Survey(probes=probes))
        try:
            async with asyncio.timeout(SURVEY_GRACE_S + 10.0 * len(probes)):
                return (await child.ask(order)).findings.results
        except (Missed, TimeoutError):
            return []
