"""Work-conserving shares: an edge's band goes to the clients that are uploading now."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class _Sender:
    weight: float  # its share in the plan
    tell: Callable[[float], None]
    share: float = 0.0
    airtime_s: float = 0.0


class Band:
    """It is handed the time."""

    def __init__(self) -> None:
        self._senders: dict[str, _Sender] = {}
        self._since = 0.0

    def join(self, client: str, weight: float, tell: Callable[[float], None], now: float) -> None:
        """`tell` gets the client's share, now and whenever it changes."""
        self._advance(now)
        self._senders[client] = _Sender(weight, tell)
        self._divide()

    def leave(self, client: str, now: float) -> float | None:
        """Return the time that it would have needed with the whole band, if it had joined."""
        self._advance(now)
        if (sender := self._senders.pop(client, None)) is None:
            return None
        self._divide()
        return sender.airtime_s

    def _advance(self, now: float) -> None:
        for sender in self._senders.values():
            sender.airtime_s += sender.share * (now - self._since)
        self._since = now

    def _divide(self) -> None:
        total = sum(sender.weight for sender in self._senders.values())
        for sender in self._senders.values():
            sender.share = sender.weight / total
            sender.tell(sender.share)
