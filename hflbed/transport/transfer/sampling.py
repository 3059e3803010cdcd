"""Sizes the samples of a real link.

TCP doubles its pace with each round trip, so on a long link a short sample shows that growth and
not the link. It is enlarged until it lasts, and the first that does only warms the link up.
"""

import math
from collections.abc import Awaitable, Callable

from hflbed.protos import reports_pb2 as reports

ROUND_TRIPS = 10
MAX_SAMPLE_BYTES = 32 << 20
TRIES = 5


class Sampler:
    """For one direction of one link."""

    def __init__(self, jitter_s: float) -> None:
        self._jitter_s = jitter_s
        self.round_trip_s = math.inf
        self._bytes = 0
        self._is_warm = False

    def saw_round_trip(self, seconds: float) -> None:
        self.round_trip_s = min(self.round_trip_s, seconds)

    @property
    def least_s(self) -> float:
        """How long a sample must last. 0 on a link whose delay cannot be told from jitter."""
        return ROUND_TRIPS * self.round_trip_s if self.round_trip_s > 1.5 * self._jitter_s else 0.0

    async def sample(
        self, transfer: Callable[[int], Awaitable[reports.Sample]], least_bytes: int, size: int
    ) -> reports.Sample:
        """`transfer` moves and times some bytes, which stand for `size`."""
        most, moved_bytes = min(size, MAX_SAMPLE_BYTES), 0
        for _ in range(TRIES):
            sample = await transfer(min(most, max(least_bytes, self._bytes)))
            moved_bytes += sample.bytes
            if not (self.least_s and sample.seconds):
                self._bytes = 0
                break
            self._bytes = int(1.5 * sample.bytes * self.least_s / sample.seconds)
            was_warm, lasted = self._is_warm, sample.bytes >= most or sample.seconds >= self.least_s
            self._is_warm |= lasted
            if lasted and was_warm:
                break
        sample.moved_bytes = moved_bytes
        return sample
