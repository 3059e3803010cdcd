"""The check in front of every call that a server takes."""

from collections.abc import Callable, Collection

import grpc

from hflbed.clock import now
from hflbed.transport.security import Identity, Refused

REPEAT_S = 60.0
MAX_REASONS = 1000


class Admission:
    """Admits the scenario's nodes, and reports each refusal without ending the server."""

    def __init__(self, allowed: Collection[Identity], report: Callable[[str], None]) -> None:
        self.allowed = frozenset(allowed)
        self._report = report
        self._reported: set[str] = set()
        self._since = now()

    def admit(self, caller: Identity) -> Identity:
        if caller not in self.allowed:
            raise Refused(
                grpc.StatusCode.PERMISSION_DENIED,
                f"no {caller.role!r} named {caller.name!r} may call here",
            )
        return caller

    def report(self, address: str, refusal: Refused) -> None:
        """Callers that retry must not fill the log, so each reason appears about once a minute."""
        if now() - self._since > REPEAT_S:
            self._reported, self._since = set(), now()
        if str(refusal) not in self._reported and len(self._reported) < MAX_REASONS:
            self._reported.add(str(refusal))
            self._report(f"refused a call from {address}: {refusal}")
