"""Probes of the links to this edge's clients. They run between rounds, on an idle band."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress

from hflbed.clock import now
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.transport.control.children import Child, Missed
from hflbed.transport.transfer.downloads import Downloads, Offer
from hflbed.transport.transfer.heartbeat import beating
from hflbed.transport.transfer.timing import PROBE_TIMEOUT_S, Stopwatch
from hflbed.transport.transfer.uploads import Uploads

DOWNLOAD_BYTES = 1 << 20


def batches(probes: Iterable[control.Probe], at_once: int) -> list[list[control.Probe]]:
    """Pack probes into groups of up to `at_once` that fit the band, largest share first."""
    packed: list[list[control.Probe]] = []
    room: list[float] = []
    for probe in sorted(probes, key=lambda probe: -probe.share):
        index = next((i for i, left in enumerate(room) if probe.share <= left + 1e-9), len(room))
        if index == len(room):
            packed.append([])
            room.append(1.0)
        packed[index].append(probe)
        room[index] = room[index] - probe.share if len(packed[index]) < at_once else -1.0
    return packed


class _Lag:
    """The longest time between two ticks. A real link's pieces may have piled up for that long."""

    def __init__(self) -> None:
        self._last, self._longest_s = now(), 0.0

    def tick(self) -> None:
        self._last, self._longest_s = now(), max(self._longest_s, now() - self._last)

    def beyond_s(self, jitter_s: float) -> float:
        """Ticks are one jitter apart, and may be as late again. With no jitter there are none."""
        self.tick()
        return jitter_s and max(0.0, self._longest_s - 2 * jitter_s)


class LinkProbes:
    def __init__(
        self,
        clients: Mapping[str, Child],
        downloads: Downloads,
        uploads: Uploads,
        real_link: asyncio.Lock,
        jitter_s: float,
    ) -> None:
        self._clients = clients
        self._downloads = downloads
        self._uploads = uploads
        self._real_link = real_link
        self._jitter_s = jitter_s

    async def run(
        self, survey: control.Survey, model_bytes: int, update_bytes: int
    ) -> control.Findings:
        """A probe that delivers nothing is left out of the findings."""
        findings = control.Findings()
        for batch in batches(survey.probes, survey.at_once):
            runs = (
                self._upload(probe, i / len(batch), update_bytes) for i, probe in enumerate(batch)
            )
            findings.results.extend(filter(None, await asyncio.gather(*runs)))
        if survey.downloads:
            with self._downloads.offering(Offer.sample(min(model_bytes, DOWNLOAD_BYTES))) as sample:
                probe = control.DownloadProbe(moment=survey.moment, sample=sample)
                for client in survey.downloads:
                    with suppress(Missed):
                        findings.results.append(await self._download(client, probe, model_bytes))
        return findings

    async def _upload(
        self, probe: control.Probe, phase: float, size: int
    ) -> reports.ProbeResult | None:
        # Pieces that all arrive at the same instants would wait for each other to be read.
        if probe.pieces > 1:
            await asyncio.sleep(phase * probe.seconds / probe.pieces)
        upload, lag = None, _Lag()
        try:
            child, order = self._child(probe.client), control.Down(probe=probe)
            is_shaped = child.hello.shares_apply
            with (
                self._uploads.request(child, order, size, senders=None) as upload,
                beating(None if is_shaped else self._jitter_s or None, lag.tick),
            ):
                async with asyncio.timeout(PROBE_TIMEOUT_S):
                    await upload.arrival()
        except Missed as missed:
            if missed.status == "unreachable":
                return reports.ProbeResult(client=probe.client, out_of_reach=True)
            return None
        except TimeoutError:
            pass  # a link that is slower than expected has still shown its rate
        if not (upload and upload.watch and upload.watch.received):
            return None
        download = upload.start.download if upload.start.HasField("download") else None
        return reports.ProbeResult(
            client=probe.client,
            upload=upload.watch.sample(size),
            download=download,
            doubt_s=upload.watch.doubt_s(size) if is_shaped else lag.beyond_s(self._jitter_s),
        )

    async def _download(
        self, client: str, probe: control.DownloadProbe, size: int
    ) -> reports.ProbeResult:
        order = control.Down(download_probe=probe)
        async with self._real_link:
            watch = Stopwatch(now())
            try:
                async with asyncio.timeout(PROBE_TIMEOUT_S):
                    timed = (await self._child(client).ask(order)).sample
            except TimeoutError:  # it takes at least this long
                watch.mark(now(), probe.sample.size)
                timed = watch.sample(size)
        return reports.ProbeResult(client=client, download=timed)

    def _child(self, client: str) -> Child:
        if client not in self._clients:
            raise Missed("disconnected", "it is not connected to its edge")
        return self._clients[client]
