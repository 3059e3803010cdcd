"""What the cloud believes about latencies. Only measurements go in. No I/O and no clock."""

from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median, median_low
from typing import Any

RELATIVE_BAND = 0.02
HISTORY = 8
MIN_FLOOR_S = 0.03  # scheduling jitter on a busy host
MIN_JUMP_S = 0.5
MAX_HOST_SCATTER_S = 0.04  # scatter beyond this is the training's own, and not the links'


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

    def observe(self, sample: float, *, floor_s: float, jump_s: float, scatter_s: float) -> None:
        """`scatter_s` is noise that is known from elsewhere, before this history shows it."""
        previous = self.samples[-1] if self.steady else self.value
        self.samples = [*self.samples[1 - HISTORY :], sample]
        self.steady += 1
        narrow = max(RELATIVE_BAND * self.value, floor_s)
        noise = self._noise()
        band = max(narrow, min(4 * noise, self.value / 2), 4 * scatter_s)
        off, last_off = sample - self.value, previous - self.value
        if abs(off) > max(jump_s, 3 * band):
            self.set(sample)
        elif min(off, last_off) > band or max(off, last_off) < -band:
            self.set((sample + previous) / 2 if abs(sample - previous) <= band else sample)
        elif self.steady >= HISTORY:
            centre = median(self.samples)
            if abs(centre - self.value) > max(narrow, 3 * noise, 3 * scatter_s):
                self.set(centre)

    def confirm(self, sample: float, *, floor_s: float) -> None:
        """Take a sample that is itself a second opinion."""
        if abs(sample - self.value) > max(RELATIVE_BAND * self.value, floor_s):
            self.set(sample)

    def set(self, value: float) -> None:
        self.value, self.steady = value, 0

    def _noise(self) -> float:
        """Roughly one standard deviation, which neither real steps nor a trend may raise.

        First differences are mostly zero between steps, and second differences along a trend.
        """
        steps = [later - earlier for earlier, later in pairwise(self.samples)]
        bends = [later - earlier for earlier, later in pairwise(steps)]
        if len(bends) < 3:
            return 0.0
        return min(median_low(map(abs, steps)), median_low(map(abs, bends)) / 1.5)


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
        return max(MIN_FLOOR_S, 0.005 * self.round_s)

    def observe_compute(self, samples: dict[str, float], queueing_s: float = 0.0) -> None:
        """Take a round's α. Clients that share a busy host all scatter, which shows at once.

        A step that all of them take together is a change, and so is not counted as scatter.
        `queueing_s` is how much of a sample may be its place in the queue for the model. That
        depends on the plan, so following it would make the plan chase itself.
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
            self.observe(self.compute, client, sample, noise_s=queueing_s)

    def links(self, client: str) -> dict[str, Estimate]:
        return self.upload.setdefault(client, {})

    def observe(
        self,
        table: dict[str, Estimate],
        key: str,
        sample: float,
        share: float = 1.0,
        noise_s: float = 0.0,
    ) -> None:
        """`share` scales the thresholds for a β, which the round feels divided by the share."""
        if key not in table:
            table[key] = Estimate(sample, [sample])
            return
        jump_s = max(MIN_JUMP_S, 0.25 * self.round_s)
        scatter_s = median_low(self.scatter_s) if self.scatter_s else 0.0
        if table is not self.compute:
            scatter_s = min(scatter_s, MAX_HOST_SCATTER_S)
        table[key].observe(
            sample,
            floor_s=max(self.floor_s * share, noise_s),
            jump_s=jump_s * share,
            scatter_s=scatter_s * share,
        )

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
