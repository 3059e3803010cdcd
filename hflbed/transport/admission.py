"""The check in front of every call that a server takes."""

import time
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager

import grpc

from hflbed.transport.security import Context, Identity, Refused, Security

REPEAT_S = 60.0
MAX_REASONS = 1000


class Admission:
    """Admits the scenario's nodes, and reports each refusal without ending the server."""

    def __init__(
        self, security: Security, allowed: Collection[Identity], report: Callable[[str], None]
    ) -> None:
        self._security = security
        self._allowed = frozenset(allowed)
        self._report = report
        self._reported: set[str] = set()
        self._since = time.monotonic()

    @asynccontextmanager
    async def admit(self, context: Context) -> AsyncIterator[Identity]:
        """Yield the caller. A Refused, here or in the body, ends the call with its status."""
        try:
            caller = self._security.identify(context)
            if caller not in self._allowed:
                raise Refused(
                    grpc.StatusCode.PERMISSION_DENIED,
                    f"no {caller.role!r} named {caller.name!r} may call here",
                )
            yield caller
        except Refused as refusal:
            if self._is_news(str(refusal)):
                self._report(f"refused a call from {context.peer()}: {refusal}")
            await context.abort(refusal.code, str(refusal))

    def _is_news(self, reason: str) -> bool:
        """Callers that retry must not fill the log, so each reason appears about once a minute."""
        if time.monotonic() - self._since > REPEAT_S:
            self._reported, self._since = set(), time.monotonic()
        if reason in self._reported or len(self._reported) >= MAX_REASONS:
            return False
        self._reported.add(reason)
        return True
