"""Keeps the links that no round has just measured current, with probes between rounds.

A quick probe that is too rough to stand alone can only confirm the latest sample. If it does not,
a careful probe follows. A reading that was taken while a host was behind never enters a series.
"""

import asyncio
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from hflbed.cloud.cluster import Cluster
from hflbed.cloud.measuring import budget
from hflbed.cloud.measuring.estimators import BEYOND_DOUBT, RESOLUTION, gap
from hflbed.cloud.measuring.observations import Key
from hflbed.cloud.measuring.readings import Reading, readings, slowest, was_behind
from hflbed.protos import control_pb2 as control
from hflbed.protos import reports_pb2 as reports
from hflbed.scheduling.shannon import NARROW, width_of
from hflbed.transport.control.children import Missed
from hflbed.transport.transfer.sampling import MAX_SAMPLE_BYTES
from hflbed.transport.transfer.timing import (
    MAX_MARKS_FITTED,
    PROBE_TIMEOUT_S,
    RELIEF,
)
from hflbed.wording import count

LONGEST_S = 0.5
TRIES = 3
LEAST_REAL_BYTES = 128 << 10  # outlasts a usual burst allowance

Results = dict[Key, reports.ProbeResult]  # by the key of the link's upload


class LinkProber:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._estimates = cluster.estimates
        self._share = cluster.settings.even_share
        self._careful_s = budget.CAREFUL_JITTERS * cluster.estimates.jitter_s
        self.probed_bytes = 0

    async def refresh(
        self, moment: control.Moment, clients: Sequence[str], round_s: float
    ) -> list[reports.Warning]:
        """Probe those of the clients' links that are due; with sounding, all of them."""
        cluster, estimates = self._cluster, self._estimates
        shaped = {
            Key("upload", client, edge): shares_apply
            for client in clients
            for edge, shares_apply in cluster.links(client).items()
        }
        due = list(shaped) if cluster.settings.sounding else self._due(shaped, moment, round_s)
        shares = {key: self._share if shaped[key] else None for key in due}
        seconds = self._durations(shares, round_s)
        results = await self._survey(
            {key: self._probe(moment, key, shares[key], seconds[key]) for key in due}
        )
        careful = {
            key: self._probe(moment, key, shares[key], self._careful_s, results.pop(key))
            for key in list(results)
            if was_behind(results[key], estimates.jitter_s)
            or not all(
                reading.is_precise(estimates) or reading.agrees(estimates)
                for reading in self._readings(key, results[key], shares[key], moment)
            )
        }
        # An estimate that exists can wait for the next round, and spare the budget.
        can_wait = all(key in estimates for key in careful) and not cluster.settings.sounding
        results |= await self._survey(careful, 1 if can_wait else TRIES)
        behind = {
            key: results.pop(key)
            for key in list(results)
            if was_behind(results[key], estimates.jitter_s)
        }
        await self._find_widths(moment, results, shares, seconds)
        for key, result in results.items():
            if result.out_of_reach:
                estimates.drop(key)
            for reading in self._readings(key, result, shares[key], moment):
                if key in careful or reading.is_precise(estimates):
                    estimates.observe(reading.by_slope, afresh=cluster.settings.sounding)
                else:
                    estimates.confirm(reading.by_slope.key, moment.round)
        for key, result in behind.items():
            if key not in estimates or cluster.settings.sounding:
                upload = self._readings(key, result, shares[key], moment)[0]
                estimates.observe(
                    slowest(upload, result, cluster.update_bytes, shares[key]), afresh=True
                )
            estimates.refute(key)
        timed = [
            key for key in shaped if key in estimates and not cluster.hides_handout(key.client)
        ]
        await self._refresh_downloads(moment, timed)
        message = f"a host was too far behind to measure {count(len(behind), 'link')}: {RELIEF}"
        return [reports.Warning(kind="host-behind", node="cloud", message=message)] * (
            bool(behind) and not can_wait
        )

    def _due(self, links: Collection[Key], moment: control.Moment, round_s: float) -> list[Key]:
        """A link waits the longer, the further it is from being its client's best."""
        estimates, best_s = self._estimates, dict[str, float]()
        for key in filter(estimates.__contains__, links):
            best_s[key.client] = min(best_s.get(key.client, math.inf), estimates[key])

        def nearness(key: Key) -> float:
            floor_s = estimates.jitter_s
            return (
                (best_s[key.client] + floor_s) / (estimates[key] + floor_s)
                if best_s[key.client]
                else 1.0
            )

        most = budget.most_links(self._cluster.settings.round_size, round_s, estimates.jitter_s)
        return estimates.due(links, moment.round, age=budget.LINK_AGE, most=most, weight=nearness)

    def _durations(self, shares: Mapping[Key, float | None], round_s: float) -> dict[Key, float]:
        """Divide the budget among each edge's probes, as many at once as its band holds."""
        settings, estimates = self._cluster.settings, self._estimates
        least_slot = min(1.0, len(settings.edges) / budget.CAREFUL_AT_ONCE)
        bands: Counter[str] = Counter()
        for key, share in shares.items():
            bands[key.edge] += max(share or 1.0, least_slot)  # type: ignore[assignment]
        # A real link's probe is at least a number of bytes, not a time.
        quick_s = {
            key: budget.QUICK_JITTERS * estimates.jitter_s * bool(shares[key]) for key in shares
        }
        return {
            key: min(
                LONGEST_S,
                max(
                    budget.PART_OF_ROUND * round_s / math.ceil(bands[key.edge]),
                    quick_s[key] if key in estimates and not settings.sounding else self._careful_s,
                )
                or LONGEST_S,
            )
            for key in shares
        }

    def _probe(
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

    def _pieces(self, seconds: float) -> int:
        """Several pieces average out the jitter, if there is any."""
        jitter_s = self._estimates.jitter_s
        return (
            max(1, min(MAX_MARKS_FITTED, round(math.sqrt(seconds / jitter_s)))) if jitter_s else 1
        )

    def _readings(
        self, key: Key, result: reports.ProbeResult, share: float | None, moment: control.Moment
    ) -> list[Reading]:
        return readings(self._cluster, key, result, share, moment.round)

    async def _find_widths(
        self,
        moment: control.Moment,
        results: Results,
        shares: Mapping[Key, float | None],
        seconds: Mapping[Key, float],
    ) -> None:
        """Find out whether shaped links that are new, or bent and changed, are linear in the share.

        That is the nature of a client's radio, so one linear link stands for its others.
        """
        estimates = self._estimates
        wide: dict[Key, Reading] = {}
        for key, result in results.items():
            if shares[key] and result.upload.bytes:
                reading = self._readings(key, result, shares[key], moment)[0]
                if key not in estimates or (
                    estimates.width_s(key) and not reading.agrees(estimates)
                ):
                    wide[key] = reading
        slowest_last = sorted(wide, key=lambda key: wide[key].by_slope.seconds)
        telling = {key.client: key for key in slowest_last}  # a weak link bends the most
        await self._probe_narrow(moment, {key: wide[key] for key in telling.values()}, seconds)
        others = [
            key
            for key in wide
            if key != telling[key.client] and estimates.width_s(telling[key.client])
        ]
        await self._probe_narrow(moment, {key: wide[key] for key in others}, seconds)

    async def _probe_narrow(
        self, moment: control.Moment, wide: Mapping[Key, Reading], seconds: Mapping[Key, float]
    ) -> None:
        estimates, share = self._estimates, self._share * NARROW
        probes = {
            key: self._probe(moment, key, share, max(seconds[key], self._careful_s)) for key in wide
        }
        for probe in probes.values():
            probe.download_bytes = 0
        for key, result in (await self._survey(probes)).items():
            if was_behind(result, estimates.jitter_s):
                continue
            for narrow in self._readings(key, result, share, moment):
                slopes = wide[key].by_slope, narrow.by_slope
                least_s = min(wide[key].by_slope.seconds, wide[key].by_total.seconds)
                most_s = max(narrow.by_slope.seconds, narrow.by_total.seconds)
                bent = gap(most_s, least_s, sum(map(estimates.error_s, slopes))) > RESOLUTION
                estimates.set_width(
                    key, width_of(*(one.seconds for one in slopes)) if bent else None
                )

    async def _refresh_downloads(self, moment: control.Moment, links: list[Key]) -> None:
        """Time the downlinks that the probes did not: those that are not shaped.

        That moves real bytes. So beside new and refuted ones, only those that keep a client from
        an edge are due as they age, and a single one of the others.
        """
        estimates, by_client = self._estimates, defaultdict(list)
        keys = [key._replace(kind="download") for key in links]
        for key in keys:
            by_client[key.client].append(key)
        slower = [
            key for own in by_client.values() for key, s in estimates.excess_s(own).items() if s
        ]
        due = estimates.due(slower, moment.round, age=budget.COMPUTE_AGE, most=len(by_client))
        due += estimates.due(keys, moment.round, age=budget.COMPUTE_AGE, most=1)
        surveys: dict[str, control.Survey] = defaultdict(lambda: control.Survey(moment=moment))
        for key in dict.fromkeys([*due, *filter(estimates.is_refuted, keys)]):
            surveys[key.edge].downloads.append(key.client)
        for key, result in (await self._ask(surveys)).items():
            for reading in self._readings(key, result, None, moment):
                timed = reading.by_slope._replace(at_once=len(self._cluster.settings.edges))
                # What a busy host may explain is left to the handout, which moves no client.
                is_nil = timed.seconds < BEYOND_DOUBT * estimates.error_s(timed)
                estimates.observe(timed._replace(seconds=0.0) if is_nil else timed)

    async def _survey(self, probes: Mapping[Key, control.Probe], tries: int = TRIES) -> Results:
        """A probe during which a host was behind is tried again, among the fewer that remain."""
        surveys: dict[str, control.Survey] = defaultdict(control.Survey)
        for key, probe in probes.items():
            surveys[key.edge].probes.append(probe)
        is_quick = any(probe.seconds < self._careful_s / 2 for probe in probes.values())
        at_once = budget.QUICK_AT_ONCE if is_quick else budget.CAREFUL_AT_ONCE
        for survey in surveys.values():  # in proportion, so that the edges end together
            survey.at_once = math.ceil(at_once * len(survey.probes) / len(probes))
        results = {key: one for key, one in (await self._ask(surveys)).items() if key in probes}
        again = {
            key: probes[key]
            for key in results
            if was_behind(results[key], self._estimates.jitter_s)
        }
        return results | await self._survey(again, tries - 1) if again and tries > 1 else results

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
        self.probed_bytes += sum(one.upload.bytes + one.download.bytes for one in results.values())
        return results
