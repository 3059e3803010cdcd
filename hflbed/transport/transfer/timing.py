"""The receiver's clock for one transfer."""

from dataclasses import dataclass, field
from itertools import combinations
from statistics import fmean

from hflbed.protos import reports_pb2 as reports

MAX_MARKS_FITTED = 8
PROBE_TIMEOUT_S = 30.0
RELIEF = "raise time_scale, or for many clients set client_processes and radio.max_edges"


@dataclass
class Stopwatch:
    """When each piece of a transfer arrived. Times are passed in."""

    started: float
    marks: list[tuple[float, int]] = field(default_factory=list)  # seconds, bytes so far
    sent_s: float = 0.0  # of a probe: when its latest piece left, on the sender's clock

    def mark(self, now: float, nbytes: int) -> None:
        self.marks.append((now - self.started, self.received + nbytes))

    @property
    def received(self) -> int:
        return self.marks[-1][1] if self.marks else 0

    @property
    def seconds(self) -> float:
        return self.marks[-1][0] if self.marks else 0.0

    def sample(self, size: int) -> reports.Sample:
        """What has arrived, as a sample of a transfer of `size` bytes."""
        whole_s = self.seconds + self.rest_s(size)
        return reports.Sample(
            bytes=self.received, seconds=self.seconds, whole_s=whole_s, moved_bytes=self.received
        )

    def doubt_s(self, size: int) -> float:
        """How far a paced probe's projection strays from what either end timed.

        A receiver that fell behind reads the pieces in a burst, as if they were quicker than sent.
        """
        projected_s = (self.seconds + self.rest_s(size)) * self.received / size
        return max(self.sent_s - projected_s, projected_s - max(self.sent_s, self.seconds), 0.0)

    def rest_s(self, size: int) -> float:
        """How long the bytes up to `size` that were not sent would have taken.

        Only the slope between pieces is scaled up: the fixed cost and any burst allowance lie
        before the first one. A piece can be read late but never early, so the slope is that of
        the line which lies under all of them, and closest to them.
        """
        marks = self.marks[len(self.marks) // 4 :][-MAX_MARKS_FITTED:]
        if len(marks) == 1:
            marks = [(0.0, 0), *marks]
        middle = fmean(count for _, count in marks)
        lines = [
            (early_s + (slope := (late_s - early_s) / (late - early)) * (middle - early), slope)
            for (early_s, early), (late_s, late) in combinations(marks, 2)
            if early <= middle < late
        ]
        return min(lines)[1] * (size - self.received)


def pacing_warnings(node: str, measured_s: float, paced_s: float) -> list[reports.Warning]:
    """A warning if a paced transfer strayed from its schedule, else nothing."""
    if not paced_s or abs(measured_s - paced_s) <= 0.03 * paced_s + 0.05:
        return []
    message = (
        f"a transfer paced to take {paced_s:.2f} s took {measured_s:.2f} s, so the host or the "
        f"real link is overloaded: {RELIEF}"
    )
    return [reports.Warning(kind="shaping-behind", node=node, message=message)]
