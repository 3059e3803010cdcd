"""How quickly one transfer's bytes may pass."""

import math
from dataclasses import dataclass
from typing import Protocol

BYTES_PER_MBIT = 1e6 / 8


class Rate(Protocol):
    """A transfer's progress, in real seconds from its start."""

    def seconds_for(self, nbytes: float) -> float:
        """Return the earliest time by which `nbytes` have passed."""

    def bytes_by(self, seconds: float) -> float:
        """Return how many bytes have passed by then."""


@dataclass(frozen=True)
class ConstantRate:
    """A steady rate. It is infinite for a transfer that takes no time."""

    bytes_per_s: float

    def seconds_for(self, nbytes: float) -> float:
        return nbytes / self.bytes_per_s

    def bytes_by(self, seconds: float) -> float:
        return math.inf if math.isinf(self.bytes_per_s) else self.bytes_per_s * max(seconds, 0.0)
