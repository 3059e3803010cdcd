"""The one place that takes measurements in, and holds the estimates. No I/O and no clock."""

import math
from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple

from hflbed.cloud.measuring.estimators import RESOLUTION, Estimator, Series, gap
from hflbed.scheduling.shannon import beta_at

HISTORY = 12
_REFUTED = -1_000_000  # a round so long ago that any other is later

Kind = Literal[
    "compute",  # a client's α
    "upload",  # a link's β, at the even share
    "download",  # the model's way down a link
    "backbone",  # an edge's way up to the cloud
    "edge-download",  # and its way down
    "handout",  # what a crowd adds to downloads that are not shaped
]


class Key(NamedTuple):
    kind: Kind
    client: str = ""
    edge: str = ""


class Observation(NamedTuple):
    key: Key
    seconds: float  # for an upload: its time × its share
    round: int  # whose conditions it met
    share: float | None = None  # if not the even one
    at_once: int = 1  # how many things were timed beside each other
    scale: float = 1.0  # what one second of error in the timing makes in `seconds`


class _Entry(NamedTuple):
    samples_s: tuple[float, ...]
    errors_s: tuple[float, ...]
    estimate_s: float
    round: int
    changed: bool  # its latest sample differed from the one before


class Estimates:
    def __init__(self, estimator: Estimator, jitter_s: float, even_share: float) -> None:
        self.jitter_s = jitter_s
        self._estimator = estimator
        self._even_share = even_share
        self._entries: dict[Key, _Entry] = {}
        self._widths_s: dict[Key, float] = {}  # of the links that follow Shannon's rate

    def __contains__(self, key: Key) -> bool:
        return key in self._entries

    def __getitem__(self, key: Key) -> float:
        """What was never measured takes no time."""
        return entry.estimate_s if (entry := self._entries.get(key)) else 0.0

    def observe(self, observation: Observation, *, afresh: bool = False) -> None:
        """`afresh` drops the earlier samples, for one that measures the coming round itself."""
        key, seconds, round_, share, _, _ = observation
        if share:
            seconds = beta_at(seconds, self._widths_s.get(key), self._even_share / share)
        seconds, error_s = _rounded(seconds), self.error_s(observation)
        old = self._entries.get(key)
        samples_s: tuple[float, ...] = (seconds,)
        errors_s: tuple[float, ...] = (error_s,)
        if old and not afresh:
            samples_s = old.samples_s[1 - HISTORY :] + samples_s
            errors_s = old.errors_s[1 - HISTORY :] + errors_s
        estimate_s = self._estimator(Series(key.kind, samples_s, old and old.estimate_s, errors_s))
        news = old is not None and not self.agrees(observation._replace(seconds=seconds))
        self._entries[key] = _Entry(samples_s, errors_s, estimate_s, round_, news)

    def error_s(self, observation: Observation) -> float:
        return self.jitter_s * math.sqrt(observation.at_once) * observation.scale

    def agrees(self, observation: Observation) -> bool:
        """Whether it cannot be told from the latest sample."""
        old, error_s = self._entries.get(observation.key), self.error_s(observation)
        return (
            old is not None
            and abs(gap(old.samples_s[-1], observation.seconds, error_s)) <= RESOLUTION
        )

    def confirm(self, key: Key, round_: int) -> None:
        """Repeat the latest sample, for a rough reading that agrees with it."""
        old = self._entries[key]
        scale = old.errors_s[-1] / self.jitter_s if self.jitter_s else 1.0
        self.observe(Observation(key, old.samples_s[-1], round_, scale=scale))

    def refute(self, key: Key) -> None:
        """A round has gone against it without measuring it, so it is due before all others."""
        if old := self._entries.get(key):
            self._entries[key] = old._replace(round=_REFUTED)

    def has_changed(self, key: Key) -> bool:
        return key in self._entries and self._entries[key].changed

    def is_refuted(self, key: Key) -> bool:
        return key in self._entries and self._entries[key].round == _REFUTED

    def due(
        self,
        keys: Collection[Key],
        round_: int,
        *,
        age: int,
        most: int,
        weight: Callable[[Key], float] = lambda _: 1.0,
    ) -> list[Key]:
        """Return all that are new, and up to `most` that are `age` rounds old.

        One that has just changed is due after a single round. The longest weighted wait is first.
        """
        waits = {
            key: round_ - entry.round - (1 if entry.changed else age)
            for key in keys
            if (entry := self._entries.get(key))
        }
        aged = sorted(
            (key for key in waits if waits[key] >= 0),
            key=lambda key: -(waits[key] + 1) * weight(key),
        )
        return [key for key in keys if key not in waits] + aged[:most]

    def excess_s(self, keys: Collection[Key]) -> dict[Key, float]:
        """How far each lies above the least of them, or 0 if its timing's error explains that."""
        least_s = min(map(self.__getitem__, keys))
        return {
            key: self[key] - least_s
            if key in self and gap(least_s, self[key], self._entries[key].errors_s[-1]) > RESOLUTION
            else 0.0
            for key in keys
        }

    def width_s(self, key: Key) -> float | None:
        return self._widths_s.get(key)

    def set_width(self, key: Key, width_s: float | None) -> None:
        if width_s:
            self._widths_s[key] = _rounded(width_s)
        else:
            self._widths_s.pop(key, None)

    def drop(self, key: Key) -> None:
        self._entries.pop(key, None)
        self._widths_s.pop(key, None)

    def forget(self, nodes: Collection[str]) -> None:
        """A node that comes back is measured afresh."""
        for key in [key for key in self._entries if key.client in nodes or key.edge in nodes]:
            self.drop(key)

    def state(self) -> list[Any]:
        return [(*key, self._widths_s.get(key), *entry) for key, entry in self._entries.items()]

    def restore(self, state: list[Any]) -> None:
        for kind, client, edge, width_s, samples_s, errors_s, *rest in state:
            key = Key(kind, client, edge)
            self._entries[key] = _Entry(tuple(samples_s), tuple(errors_s), *rest)
            self.set_width(key, width_s)


def _rounded(seconds: float) -> float:
    """A clock's last digits depend on how long it has run, and must not break a policy's ties."""
    return float(f"{seconds:.9g}")
