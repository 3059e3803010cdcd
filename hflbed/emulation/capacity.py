"""A link whose rate varies over the emulated clock, and one transfer across it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

PROBE_WINDOW_S = 5.0
FIRST_WINDOW_S = 1.0
# A probe's clock stands still, so in an outage it would never end without these.
_LEAST_PROBE_BYTES = 15_000.0
_LEAST_PROBE_BYTES_PER_S = 1_250.0


@dataclass(frozen=True, eq=False)
class Capacity:
    """The bytes that a link can have carried by each time, with straight lines in between.

    Both arrays start at 0. After the last time the link keeps `final_bytes_per_s`, or, if that
    is None, starts over.
    """

    times_s: Floats
    total_bytes: Floats
    final_bytes_per_s: float | None = None

    @property
    def mean_bytes_per_s(self) -> float:
        return float(self.total_bytes[-1] / self.times_s[-1])

    def bytes_at(self, time_s: float) -> float:
        end_s, end_bytes = float(self.times_s[-1]), float(self.total_bytes[-1])
        if self.final_bytes_per_s is not None and time_s >= end_s:
            return end_bytes + (time_s - end_s) * self.final_bytes_per_s
        laps, rest_s = divmod(time_s, end_s)
        return laps * end_bytes + _interpolate(rest_s, self.times_s, self.total_bytes)

    def time_at(self, nbytes: float) -> float:
        """Return the earliest time by which the link can have carried `nbytes`."""
        if nbytes <= 0:
            return 0.0
        end_s, end_bytes = float(self.times_s[-1]), float(self.total_bytes[-1])
        if self.final_bytes_per_s is not None and nbytes >= end_bytes:
            return end_s + (nbytes - end_bytes) / self.final_bytes_per_s
        laps, rest = divmod(nbytes, end_bytes)
        if rest == 0:  # a lap's last byte passes before any outage that ends the lap
            laps, rest = laps - 1, end_bytes
        return laps * end_s + _interpolate(rest, self.total_bytes, self.times_s)

    def recent_bytes_per_s(self, time_s: float) -> float:
        """Return the mean rate just before `time_s`, reaching further back in an outage."""
        # Calibration has no past to look at; it sees how round 1 begins.
        end_s = max(time_s, FIRST_WINDOW_S)
        end_bytes = self.bytes_at(end_s)
        start_s = min(max(end_s - PROBE_WINDOW_S, 0), self.time_at(end_bytes - _LEAST_PROBE_BYTES))
        mean = (end_bytes - self.bytes_at(start_s)) / (end_s - start_s)
        return mean if mean > 0 else _LEAST_PROBE_BYTES_PER_S


@dataclass(frozen=True)
class VaryingRate:
    """A transfer that begins at emulated time `start_s` and gets `share` of the capacity."""

    capacity: Capacity
    start_s: float
    share: float
    time_scale: float

    def seconds_for(self, nbytes: float) -> float:
        end_s = self.capacity.time_at(self.capacity.bytes_at(self.start_s) + nbytes / self.share)
        return max(end_s - self.start_s, 0.0) * self.time_scale

    def bytes_by(self, seconds: float) -> float:
        if math.isinf(seconds):
            return math.inf
        end_s = self.start_s + max(seconds, 0.0) / self.time_scale
        return self.share * (self.capacity.bytes_at(end_s) - self.capacity.bytes_at(self.start_s))


def _interpolate(x: float, xs: Floats, ys: Floats) -> float:
    """Like np.interp, but in O(log n), and taking the first of several equal `xs`."""
    index = int(xs.searchsorted(x))
    if index == 0:
        return float(ys[0])
    fraction = (x - xs[index - 1]) / (xs[index] - xs[index - 1])
    return float(ys[index - 1] + fraction * (ys[index] - ys[index - 1]))
