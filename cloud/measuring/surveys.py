"""Sizes the probes of links, and has the edges carry them out."""

import asyncio
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from hflbed.cloud.cluster import Cluster
from hflbed.cloud.measuring import budget
from hflbed.cloud.measuring.observations import Key
from hflbed.cloud.measuring.readings import was_behind
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.transport.control.children import Missed
from hflbed.transport.transfer.sampling import MAX_SAMPLE_BYTES
from hflbed.transport.transfer.timing import MAX_MARKS_FITTED, PROBE_TIMEOUT_S

LONGEST_S = 0.5
TRIES = 3
LEAST_REAL_BYTES = 128 << 10  # outlasts a usual burst allowance

Results = dict[Key, reports.ProbeResult]  # by the key of the link's upload
Shares = Mapping[Key, float | None]  # at which to probe; a real link has none


class Surveyor:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._estimates = cluster.estimates
        self.careful_s = budget.CAREFUL_JITTERS * cluster.estimates.jitter_s
        self.probed_bytes = 0

    def durations(
        self, shares: Shares, careful: Collection[Key], round_s: float
    ) -> dict[Key, float]:
        """Divide the budget among each edge's probes, as many at once as its band holds."""
        least_slot = min(1.0, len(self._cluster.settings.edges) / budget.CAREFUL_AT_ONCE)
        bands: Counter[str] = Counter()
        for key, share in shares.items():
            bands[key.edge] += max(share or 1.0, least_slot)  # type: ignore[assignment]

        def duration_s(key: Key) -> float:
            # A real link's quick probe is at least a number of bytes, not a time.
            quick_s = budget.QUICK_JITTERS * self._estimates.jitter_s * bool(shares[key])
            allowed_s = budget.PART_OF_ROUND * round_s / math.ceil(bands[key.edge])
            least_s = self.careful_s if key in careful else quick_s
            return min(LONGEST_S, max(allowed_s, least_s) or LONGEST_S)

        return {key: duration_s(key) for key in shares}

    def probe(
        self,
        moment: control.Moment,
        key: Key,
        share: float | None,
        seconds: float,
        rough: reports.ProbeResult | None = None,
    ) -> control.Probe:
        """A probe at `share`. A real link (None) has no shares, and is probed alone."""
        size, model_bytes = self._cluster.update_bytes, self._cluster.layout.nbytes()
        upload_s, download_s = self._estimates[key], self._estimates[key._replace(kind="download")]
        if rough:
            upload_s, download_s = (
                rough.upload.seconds * size / rough.upload.bytes,
                rough.download.whole_s,
            )
        download_bytes = math.ceil(model_bytes * budget.fraction_for(seconds, download_s))
        pieces = self._pieces(seconds)
        if not share:
            # Buffers hide a real link's rate from its sender, so the probe is sized beforehand.
            sized = size * budget.fraction_for(seconds, upload_s)
            size, seconds = min(size, int(max(sized, LEAST_REAL_BYTES))), LONGEST_S
            if (
                key in self._estimates
                and upload_s * size < self._estimates.jitter_s / 5 * self._cluster.update_bytes
            ):
                pieces = 1  # too quick to show a slope
        return control.Probe(
            moment=moment,
            client=key.client,
            share=share or 1.0,
            seconds=seconds,
            max_bytes=min(size, MAX_SAMPLE_BYTES),
            pieces=pieces,
            download_bytes=download_bytes,
            thorough=bool(rough and not share),
        )

    async def uploads(self, probes: Mapping[Key, control.Probe], tries: int = TRIES) -> Results:
        """A probe during which a host was behind is tried again, among the fewer that remain."""
        surveys: dict[str, control.Survey] = defaultdict(control.Survey)
        for key, probe in probes.items():
            surveys[key.edge].probes.append(probe)
        is_quick = any(probe.seconds < self.careful_s / 2 for probe in probes.values())
        at_once = budget.QUICK_AT_ONCE if is_quick else budget.CAREFUL_AT_ONCE
        for survey in surveys.values():  # in proportion, so that the edges end together
            survey.at_once = math.ceil(at_once * len(survey.probes) / len(probes))
        results = {key: one for key, one in (await self._ask(surveys)).items() if key in probes}
        again = {
            key: probes[key]
            for key in results
            if was_behind(results[key], self._estimates.jitter_s)
        }
        return results | await self.uploads(again, tries - 1) if again and tries > 1 else results

    async def downloads(self, moment: control.Moment, links: Collection[Key]) -> Results:
        surveys: dict[str, control.Survey] = defaultdict(lambda: control.Survey(moment=moment))
        for key in links:
            surveys[key.edge].downloads.append(key.client)
        return await self._ask(surveys)

    def _pieces(self, seconds: float) -> int:
        """Several pieces average out the jitter, if there is any."""
        jitter_s = self._estimates.jitter_s
        return (
            max(1, min(MAX_MARKS_FITTED, round(math.sqrt(seconds / jitter_s)))) if jitter_s else 1
        )

    async def _ask(self, surveys: Mapping[str, control.Survey]) -> Results:
        async def ask(edge: str, survey: control.Survey) -> Sequence[reports.ProbeResult]:
            if (child := self._cluster.members.edges.get(edge)) is None:
                return []
            try:
                async with asyncio.timeout(
                    PROBE_TIMEOUT_S * (2 + len(survey.probes) + len(survey.downloads))
                ):
                    return (await child.ask(control.Down(survey=survey))).findings.results
            except (Missed, TimeoutError):
                return []

        answers = await asyncio.gather(*(ask(*item) for item in surveys.items()))
        results = {
            Key("upload", result.client, edge): result
            for edge, answer in zip(surveys, answers, strict=True)
            for result in answer
        }
        self.probed_bytes += sum(
            one.upload.moved_bytes + one.download.moved_bytes for one in results.values()
        )
        return results
