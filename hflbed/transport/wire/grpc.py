"""The wire of real runs: gRPC calls, as streams of bytes."""

import asyncio
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import grpc

from hflbed.transport.address import Address
from hflbed.transport.admission import Admission
from hflbed.transport.security import Context, Identity, Metadata, Refused, Security
from hflbed.transport.wire import channels
from hflbed.transport.wire.interface import Call, CallEnded, Channel, Handler, Method, Server
from hflbed.transport.wire.liveness import SERVER_PING, watchdog

_PLAIN_WORDS = {
    "DNS|resolv|getaddrinfo": "this host does not know that name",
    "Connection refused": "nothing listens there",
    "No route to host|unreachable": "there is no route to it",
    "ssl|tls|certificate|signature": "the TLS handshake failed, so check both ends' certificates",
    "timed out|timeout": "it does not answer, so check that no firewall drops its port",
    "to connect.*(closed|reset|End of TCP)": "it hangs up, so check that both or neither use TLS",
}


class GrpcWire:
    tick_s = 0.1
    jitter_s = 0.01

    def __init__(self, security: Security, liveness_timeout_s: float) -> None:
        self.identity = security.identity
        self._security = security
        self._liveness_timeout_s = liveness_timeout_s
        self.beat_s: float | None = SERVER_PING * liveness_timeout_s
        # gRPC's own resolver misses the names that only the system knows, such as pi.local.
        os.environ.setdefault("GRPC_DNS_RESOLVER", "native")

    def dial(self, address: str, peer: Identity, longest_retry_s: float) -> Channel:
        watched, port = (
            watchdog(self._liveness_timeout_s).dialled_ports,
            Address.parse(address).port,
        )
        watched[port] += 1
        channel = channels.dial(
            address, peer, self._security, self._liveness_timeout_s, longest_retry_s
        )
        return _Channel(channel, self._security.metadata(), partial(watched.subtract, [port]))

    def listen(self, address: Address, admission: Admission) -> Server:
        server, address = channels.listen(
            address, self._security, self._liveness_timeout_s, len(admission.allowed)
        )
        watchdog(self._liveness_timeout_s).served_ports.add(address.port)
        return _Server(server, address, self._security, admission)


def _ended(code: grpc.StatusCode, details: str) -> CallEnded:
    signs = _PLAIN_WORDS if code == grpc.StatusCode.UNAVAILABLE else {}
    plain = (words for sign, words in signs.items() if re.search(sign, details, re.IGNORECASE))
    return CallEnded(code, next(plain, details))


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except grpc.aio.AioRpcError as error:
        raise _ended(error.code(), str(error.details())) from None
    except grpc.aio.InternalError as error:
        raise CallEnded(grpc.StatusCode.UNAVAILABLE, str(error)) from None


class _Channel:
    def __init__(
        self, channel: grpc.aio.Channel, metadata: Metadata, on_close: Callable[[], None]
    ) -> None:
        self._on_close = on_close
        self._channel = channel
        self._metadata = metadata
        self._methods: dict[Method, Any] = {
            Method.JOIN: channel.stream_stream(Method.JOIN.value, None, None),
            Method.FETCH: channel.unary_stream(Method.FETCH.value, None, None),
            Method.PUSH: channel.stream_unary(Method.PUSH.value, None, None),
        }

    def open(self, method: Method, request: bytes | None = None) -> Call:
        return _Call(self._methods[method](request, metadata=self._metadata), method)

    async def close(self) -> None:
        self._on_close()
        await self._channel.close()


class _Call:
    def __init__(self, call: Any, method: Method) -> None:
        self._call = call
        self._method = method

    async def read(self) -> bytes | None:
        with _translated():
            message = await (self._call if self._method is Method.PUSH else self._call.read())
        return message if isinstance(message, bytes) else None

    async def write(self, message: bytes) -> None:
        with _translated():
            try:
                await self._call.write(message)
            except asyncio.InvalidStateError:  # the other end has ended the call, and said why
                raise _ended(await self._call.code(), await self._call.details()) from None

    async def done_writing(self) -> None:
        with _translated(), suppress(asyncio.InvalidStateError):
            await self._call.done_writing()

    def cancel(self) -> None:
        self._call.cancel()


class _Served:
    """The server's end of a call."""

    def __init__(self, method: Method, request: object, context: Context) -> None:
        self._method = method
        self._request = request
        self._context = context
        self.reply: bytes | None = None

    async def read(self) -> bytes | None:
        if self._method is Method.FETCH:
            message, self._request = self._request, None
        else:
            with _translated():
                message = await self._context.read()
        return message if isinstance(message, bytes) else None

    async def write(self, message: bytes) -> None:
        if self._method is Method.PUSH:
            self.reply = message
        else:
            with _translated():
                await self._context.write(message)


_HANDLERS: dict[Method, Any] = {
    Method.JOIN: grpc.stream_stream_rpc_method_handler,
    Method.FETCH: grpc.unary_stream_rpc_method_handler,
    Method.PUSH: grpc.stream_unary_rpc_method_handler,
}


class _Server:
    def __init__(
        self, server: grpc.aio.Server, address: Address, security: Security, admission: Admission
    ) -> None:
        self.address = address
        self._server = server
        self._security = security
        self._admission = admission

    def serve(self, method: Method, handler: Handler) -> None:
        _, service, name = method.value.split("/")
        methods = {name: _HANDLERS[method](partial(self._handle, method, handler))}
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(service, methods)]
        )

    async def start(self) -> None:
        await self._server.start()

    async def stop(self, grace_s: float | None) -> None:
        await self._server.stop(grace_s)

    async def _handle(
        self, method: Method, handler: Handler, request: object, context: Context
    ) -> bytes | None:
        stream = _Served(method, request, context)
        try:
            await handler(self._admission.admit(self._security.identify(context)), stream)
        except (Refused, CallEnded) as ending:
            if isinstance(ending, Refused):
                self._admission.report(context.peer(), ending)
            if not context.done():
                with suppress(grpc.aio.InternalError):  # the caller is gone
                    await context.abort(ending.code, str(ending))
        return stream.reply
