"""The wire of a simulation: calls between nodes that share one event loop. They take no time."""

import asyncio
import contextvars
import itertools
import logging
import math
from collections import deque
from collections.abc import Callable
from functools import partial

from grpc import StatusCode

from hflbed.transport.address import Address
from hflbed.transport.admission import Admission
from hflbed.transport.security import Identity, Refused
from hflbed.transport.wire.interface import Call, CallEnded, Channel, Handler, Method, Server
from hflbed.transport.wire.liveness import GIVE_UP

log = logging.getLogger(__name__)


class Network:
    """The nodes' wires, and the faults between them."""

    def __init__(self, liveness_timeout_s: float) -> None:
        self.servers: dict[str, _Server] = {}
        self.ports = itertools.count(1)
        # As on gRPC, where the silence begins just after a ping.
        self.give_up_s = liveness_timeout_s * GIVE_UP
        self.context = contextvars.copy_context()  # of no node, so that no fault stops it


class MemoryWire:
    """One process's access to a network."""

    tick_s = math.inf  # with no buffers, the last byte alone gives a transfer its time
    jitter_s = 0.0
    beat_s: float | None = None

    def __init__(self, network: Network, identity: Identity) -> None:
        self.identity = identity
        self.network = network
        self.connections: dict[_Connection, None] = {}  # in order, so that runs repeat
        self.stalled_to: set[str | None] = set()
        self.severed = False

    def dial(self, address: str, peer: Identity, longest_retry_s: float) -> Channel:
        return _Channel(self, address)

    def listen(self, address: Address, admission: Admission) -> Server:
        port = address.port or next(self.network.ports)
        return _Server(self, address._replace(port=port), admission)

    def stall(self, stalled: bool, peer: str | None = None) -> None:
        """Hold back, or let flow again, all that passes between this node and one or every peer."""
        (self.stalled_to.add if stalled else self.stalled_to.discard)(peer)
        for connection in list(self.connections):
            connection.update()

    def sever(self) -> None:
        """End every connection for good, as the death of its process would."""
        self.severed = True
        for connection in list(self.connections):
            connection.close()


class _Connection:
    def __init__(self, caller: MemoryWire, server: "_Server") -> None:
        self.server = server
        self.calls: dict[_Call, None] = {}
        self.closed = False
        self._ends = (caller, server.wire)
        self._held: list[Callable[[], object]] = []
        self._giving_up: asyncio.TimerHandle | None = None  # set while it is stalled
        for end in self._ends:
            end.connections[self] = None
        self.update()

    def send(self, arrive: Callable[[], object]) -> None:
        if self._giving_up:
            self._held.append(arrive)
        elif not self.closed:
            arrive()

    def update(self) -> None:
        stalled = any(
            end.stalled_to & {None, other.identity.name}
            for end, other in itertools.permutations(self._ends)
        )
        if stalled and not self._giving_up:
            network = self.server.wire.network
            self._giving_up = asyncio.get_running_loop().call_later(
                network.give_up_s, self.close, context=network.context
            )
        elif self._giving_up and not stalled:
            self._giving_up.cancel()
            held, self._held, self._giving_up = self._held, [], None
            for arrive in held:
                arrive()

    def close(self) -> None:
        if self.closed:
            return
        self.closed = True
        self._held.clear()
        for end in self._ends:
            del end.connections[self]
        for call in list(self.calls):
            call.replies.end(CallEnded(StatusCode.UNAVAILABLE, "the connection was lost"))
            call.stop_handler()


class _Pipe:
    """The messages that have reached one end of a call."""

    def __init__(self) -> None:
        self._messages: deque[bytes] = deque()
        self._reader: asyncio.Future[None] | None = None
        self.ended = False
        self.failure: CallEnded | None = None

    def put(self, message: bytes) -> None:
        self._messages.append(message)
        self._wake()

    def end(self, failure: CallEnded | None = None) -> None:
        if not self.ended:
            self.ended, self.failure = True, failure
            self._wake()

    async def read(self) -> bytes | None:
        while not self._messages and not self.ended:
            self._reader = asyncio.get_running_loop().create_future()
            await self._reader
        if self._messages:
            return self._messages.popleft()
        if self.failure:
            raise self.failure
        return None

    def _wake(self) -> None:
        if self._reader and not self._reader.done():
            self._reader.set_result(None)


class _End:
    def __init__(self, connection: _Connection | None, incoming: _Pipe, outgoing: _Pipe) -> None:
        self._connection = connection
        self._incoming = incoming
        self._outgoing = outgoing

    async def read(self) -> bytes | None:
        return await self._incoming.read()

    async def write(self, message: bytes) -> None:
        if self._incoming.failure:
            raise self._incoming.failure
        self._send(partial(self._outgoing.put, message))

    def _send(self, arrive: Callable[[], object]) -> None:
        if self._connection:
            self._connection.send(arrive)


class _Call(_End):
    def __init__(self, connection: _Connection | None, caller: Identity, method: Method) -> None:
        self.requests, self.replies = _Pipe(), _Pipe()
        super().__init__(connection, self.replies, self.requests)
        self._handler: asyncio.Task[None] | None = None
        if connection is None:
            self.replies.end(CallEnded(StatusCode.UNAVAILABLE, "nothing listens there"))
        else:
            connection.calls[self] = None
            connection.send(partial(self._start_handler, connection, caller, method))

    async def done_writing(self) -> None:
        self._send(self.requests.end)

    def cancel(self) -> None:
        self.replies.end(CallEnded(StatusCode.CANCELLED, "the call was cancelled"))
        self._send(self.stop_handler)

    def stop_handler(self) -> None:
        if self._connection:
            self._connection.calls.pop(self, None)
        if self._handler:
            self._handler.cancel()
            self._handler = None

    def _start_handler(self, connection: _Connection, caller: Identity, method: Method) -> None:
        self._handler = asyncio.get_running_loop().create_task(
            self._handle(connection, caller, method), context=connection.server.context.copy()
        )

    async def _handle(self, connection: _Connection, caller: Identity, method: Method) -> None:
        server, failure = connection.server, None
        try:
            stream = _End(connection, self.requests, self.replies)
            await server.handlers[method](server.admission.admit(caller), stream)
        except (Refused, CallEnded) as ending:
            if isinstance(ending, Refused):
                server.admission.report(caller.name, ending)
            failure = CallEnded(ending.code, str(ending))
        except Exception as error:
            log.exception("a call from %s failed", caller.name)
            failure = CallEnded(StatusCode.UNKNOWN, repr(error))
        connection.send(partial(self.replies.end, failure))


class _Channel:
    def __init__(self, wire: MemoryWire, address: str) -> None:
        self._wire = wire
        self._address = address
        self._connection: _Connection | None = None

    def open(self, method: Method, request: bytes | None = None) -> Call:
        if self._connection is None or self._connection.closed:
            server = self._wire.network.servers.get(self._address)
            alive = not self._wire.severed and server and not server.wire.severed
            self._connection = _Connection(self._wire, server) if server and alive else None
        call = _Call(self._connection, self._wire.identity, method)
        if request is not None:
            call.requests.put(request)
        return call

    async def close(self) -> None:
        if self._connection:
            self._connection.send(self._connection.close)


class _Server:
    def __init__(self, wire: MemoryWire, address: Address, admission: Admission) -> None:
        self.wire = wire
        self.address = address
        self.admission = admission
        self.handlers: dict[Method, Handler] = {}
        self.context = contextvars.copy_context()  # its handlers belong to its node's process

    def serve(self, method: Method, handler: Handler) -> None:
        self.handlers[method] = handler

    async def start(self) -> None:
        self.wire.network.servers[str(self.address)] = self

    async def stop(self, grace_s: float | None) -> None:
        """Nothing is under way for long on this wire, so it needs no grace."""
        servers = self.wire.network.servers
        if servers.get(str(self.address)) is self:
            del servers[str(self.address)]
        for connection in list(self.wire.connections):
            if connection.server is self:
                connection.send(connection.close)
