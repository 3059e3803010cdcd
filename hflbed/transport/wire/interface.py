"""All that a node knows of its network. Messages are bytes."""

from collections.abc import Awaitable, Callable
from enum import Enum
from typing import Protocol

import grpc

from hflbed.transport.address import Address
from hflbed.transport.admission import Admission
from hflbed.transport.security import Identity


class Method(Enum):
    """The calls of control.proto and transfer.proto."""

    JOIN = "/hflbed.v1.Control/Join"  # many messages each way
    FETCH = "/hflbed.v1.Transfer/Fetch"  # one request, many replies
    PUSH = "/hflbed.v1.Transfer/Push"  # many requests, one reply


class CallEnded(Exception):
    """A call broke off. A handler raises it to end its call with that status."""

    def __init__(self, code: grpc.StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Stream(Protocol):
    """One end of a call. Both methods raise CallEnded if it has failed."""

    async def read(self) -> bytes | None:
        """Return the next message, or None after the last."""

    async def write(self, message: bytes) -> None: ...


class Call(Stream, Protocol):
    """The caller's end."""

    async def done_writing(self) -> None: ...

    def cancel(self) -> None:
        """End the call, and with it the handler's task, unless it is over."""


class Channel(Protocol):
    """A connection that is made, and made again, as calls need it."""

    def open(self, method: Method, request: bytes | None = None) -> Call:
        """Start a call. FETCH takes its request here."""

    async def close(self) -> None: ...


Handler = Callable[[Identity, Stream], Awaitable[None]]


class Server(Protocol):
    address: Address

    def serve(self, method: Method, handler: Handler) -> None: ...

    async def start(self) -> None: ...

    async def stop(self, grace_s: float | None) -> None: ...


class Wire(Protocol):
    """One node's access to the network."""

    identity: Identity
    # How far apart the pieces of a paced transfer may leave. Long enough gaps would pile a
    # transfer up in a real wire's buffers, and delay its last byte.
    tick_s: float
    # How far off one duration may be, because a host reads its clock late.
    jitter_s: float
    # How often the receiver of a long transfer must show that it is alive, if at all.
    beat_s: float | None

    def dial(self, address: str, peer: Identity, longest_retry_s: float) -> Channel: ...

    def listen(self, address: Address, admission: Admission) -> Server:
        """Port 0 takes any free port."""
