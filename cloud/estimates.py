"""What the cloud believes about latencies. Only measurements go in. No I/O and no clock."""

from dataclasses import dataclass, field
from statistics import fmean, median, median_low
from typing import Any

RELATIVE_BAND = 0.02
HISTORY = 8
MIN_FLOOR_S = 0.03  # scheduling jitter on a busy host
MIN_JUMP_S = 0.5


@dataclass
class Estimate:
    """One latency behind a dead band, so that noise does not move the plan.

    A sample inside the band changes nothing. The value moves when two samples in a row lie
    outside it on the same side, or at once when one is far outside. The band widens with the
    noise seen, and the value is then kept near the median of the samples.
    """

    value: float
    samples: list[float] = field(default_factory=list)
    steady: int = 0  # samples since the value last moved
    stray: float = 0.0  # how far off the last sample was, if it was outside the band

    def observe(self, sample: float, *, floor_s: float, jump_s: float) -> None:
        narrow = max(RELATIVE_BAND * self.value, floor_s)
        noise = self._noise()
        band = max(narrow, min(3 * noise, self.value / 2))
        off = sample - self.value
        self.samples = [*self.samples[1 - HISTORY :], sample]
        self.steady += 1
        stray, self.stray = self.stray, off if abs(off) > band else 0.0
        if abs(off) > max(jump_s, 3 * band):
            self.set(sample)
        elif stray * self.stray > 0:
            self.set(fmean(self.samples[-2:]) if abs(off - stray) <= band else sample)
        elif self.steady >= HISTORY:
            centre = median(self.samples)
            if abs(centre - self.value) > max(narrow, 2 * noise):
                self.set(centre)

    def confirm(self, sample: float, *, floor_s: float) -> None:
        """Take a sample that is itself a second opinion."""
        if abs(sample - self.value) > max(RELATIVE_BAND * self.value, floor_s):
            self.set(sample)

    def set(self, value: float) -> None:
        self.value, self.steady, self.stray = value, 0, 0.0

    def _noise(self) -> float:
        """About one standard deviation, from second differences, which a trend does not raise."""
        triples = zip(self.samples, self.samples[1:], self.samples[2:], strict=False)
        bends = [abs(a - 2 * b + c) for a, b, c in triples]
        return median_low(bends) / 1.5 if len(bends) >= 3 else 0.0


@dataclass
class Estimates:
    """α by client, β by client and edge, and each edge's way up to and down from the cloud."""

    compute: dict[str, Estimate] = field(default_factory=dict)
    upload: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    backbone: dict[str, Estimate] = field(default_factory=dict)
    download: dict[str, Estimate] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)  # each client's most recent share
    round_s: float = 0.0  # the latest predicted round time, against which changes are weighed
    scatter_s: list[float] = field(default_factory=list)  # of the clients' α, in recent rounds

    @property
    def floor_s(self) -> float:
        """A change that moves the round by less than this is noise."""
        scatter_s = median_low(self.scatter_s) if self.scatter_s else 0.0
        return max(MIN_FLOOR_S, 0.005 * self.round_s, 4 * scatter_s)

    def observe_compute(self, samples: dict[str, float]) -> None:
        """Take a round's α. Clients that share a busy host all scatter, which shows at once.

        A step that all of them take together is a change, and so is not counted as scatter.
        """
        steps = [
            sample - self.compute[client].samples[-1]
            for client, sample in samples.items()
            if client in self.compute
        ]
        if steps:
            common = median_low(steps)
            scatter_s = median_low(abs(step - common) for step in steps)
            self.scatter_s = [*self.scatter_s[1 - HISTORY :], scatter_s]
        for client, sample in samples.items():
            self.observe(self.compute, client, sample)

    def links(self, client: str) -> dict[str, Estimate]:
        return self.upload.setdefault(client, {})

    def observe(
        self, table: dict[str, Estimate], key: str, sample: float, share: float = 1.0
    ) -> None:
        """`share` scales the thresholds for a β, which the round feels divided by the share."""
        if key not in table:
            table[key] = Estimate(sample, [sample])
            return
        jump_s = max(MIN_JUMP_S, 0.25 * self.round_s)
        table[key].observe(sample, floor_s=self.floor_s * share, jump_s=jump_s * share)

    def forget(self, node: str) -> None:
        """A node that comes back is measured afresh."""
        for table in (self.compute, self.upload, self.backbone, self.download, self.shares):
            table.pop(node, None)
        for links in self.upload.values():
            links.pop(node, None)

    def to_json(self) -> dict[str, Any]:
        def dump(table: dict[str, Estimate]) -> dict[str, Any]:
            return {key: dict(vars(estimate)) for key, estimate in table.items()}

        return {
            "compute": dump(self.compute),
            "upload": {client: dump(links) for client, links in self.upload.items()},
            "backbone": dump(self.backbone),
            "download": dump(self.download),
            "shares": dict(self.shares),
            "round_s": self.round_s,
            "scatter_s": list(self.scatter_s),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Estimates":
        def load(table: dict[str, Any]) -> dict[str, Estimate]:
            return {key: Estimate(**fields) for key, fields in table.items()}

        return cls(
            load(data["compute"]),
            {client: load(links) for client, links in data["upload"].items()},
            load(data["backbone"]),
            load(data["download"]),
            data["shares"],
            data["round_s"],
            data["scatter_s"],
        )
