"""The token bucket that paces a transfer. It is handed the time and never sleeps."""

import math

from hflbed.emulation.rate import Rate

LAST_PIECE_BYTES = 8192


class TokenBucket:
    """Releases `size` bytes, each no sooner than `rate` would have carried it.

    The bucket starts empty, so even a small model takes its whole time. Tokens are counted from
    the transfer's start, so a late wake-up is made good by the next piece. With no rate,
    everything is due at once. A probe passes `stop_s`, and ends then.
    """

    def __init__(
        self,
        rate: Rate | None,
        size: int,
        *,
        max_piece: int,
        tick_s: float,
        stop_s: float = math.inf,
    ) -> None:
        self.duration_s = rate.seconds_for(size) if rate else 0.0
        self._rate = rate if self.duration_s > 0 else None
        self._size = size
        self._max_piece = max_piece
        self._tick_s = tick_s
        self._stop_s = stop_s
        self.sent = 0
        self._next = 0

    def next_due_s(self, now_s: float) -> float | None:
        if self.sent == self._size or (self.sent and now_s + self._tick_s / 2 > self._stop_s):
            return None
        self._next = self._allowed(now_s + self._tick_s, at_least=self.sent + 1)
        return self._rate.seconds_for(self._next) if self._rate else 0.0

    def take(self, now_s: float) -> int:
        count = self._allowed(now_s, at_least=self._next) - self.sent
        self.sent += count
        return count

    def _allowed(self, at_s: float, *, at_least: int) -> int:
        limit = min(self._size, self.sent + self._max_piece)
        if self._rate is None:
            return limit
        # The receiver's clock stops when it has read the last piece, so keep that one small.
        if self._size - self.sent > 2 * LAST_PIECE_BYTES:
            limit = min(limit, self._size - LAST_PIECE_BYTES)
        return max(at_least, int(min(limit, self._rate.bytes_by(at_s))))
