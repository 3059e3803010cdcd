"""Probes of the links from clients to this edge. They run between rounds, on an idle band."""

import asyncio
from collections.abc import Iterable, Mapping

from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.transport.control.children import Child, Missed
from hflbed.transport.transfer.timing import MAX_PROBES_AT_ONCE
from hflbed.transport.transfer.uploads import Uploads

GRACE_S = 5.0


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


async def survey(
    probes: Iterable[control.Probe],
    clients: Mapping[str, Child],
    uploads: Uploads,
    update_bytes: int,
    edges: int,
) -> control.Findings:
    """Run the probes. One that delivers nothing is left out of the findings."""

    async def run(probe: control.Probe, phase: float) -> reports.ProbeResult | None:
        # Pieces that all arrive at the same instants would wait for each other to be read.
        await asyncio.sleep(phase * probe.seconds / probe.pieces)
        if probe.client not in clients:
            return None
        upload = None
        try:
            order = control.Down(probe=probe)
            with uploads.request(
                clients[probe.client], order, update_bytes, senders=None
            ) as upload:
                await asyncio.wait_for(upload.arrival(), 4 * probe.seconds + GRACE_S)
        except Missed as missed:
            if missed.status == "unreachable":
                return reports.ProbeResult(client=probe.client, out_of_reach=True)
            return None
        except TimeoutError:
            pass  # a link that is slower than expected has still shown its rate
        if not (upload and upload.watch and upload.watch.received):
            return None
        return reports.ProbeResult(
            client=probe.client,
            bytes=upload.watch.received,
            seconds=upload.watch.seconds,
            upload_s=upload.watch.seconds + upload.watch.rest_s(update_bytes),
        )

    findings = control.Findings()
    for batch in batches(probes, max(1, MAX_PROBES_AT_ONCE // edges)):
        runs = (run(probe, index / len(batch)) for index, probe in enumerate(batch))
        findings.results.extend(filter(None, await asyncio.gather(*runs)))
    return findings
