"""The check in front of every call that a server takes."""

from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager

import grpc

from hflbed.transport.security import Context, Identity, Refused, Security


class Gate:
    """Admits the scenario's nodes, and reports each refusal without ending the server."""

    def __init__(
        self, security: Security, allowed: Collection[Identity], report: Callable[[str], None]
    ) -> None:
        self._security = security
        self._allowed = frozenset(allowed)
        self._report = report
        self._last_reason = ""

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
            if str(refusal) != self._last_reason:  # a node that retries must not fill the log
                self._last_reason = str(refusal)
                self._report(f"refused a call from {context.peer()}: {refusal}")
            await context.abort(refusal.code, str(refusal))
