"""The parent's end of the control stream: the cloud's for all nodes, an edge's for clients."""

import asyncio
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import grpc
from google.protobuf.message import DecodeError

from hflbed.protos import control_pb2 as control
from hflbed.transport.security import Identity, Refused
from hflbed.transport.wire.interface import CallEnded, Method, Server, Stream

HELLO_TIMEOUT_S = 60.0


class Missed(Exception):
    """An order brought no result. `status` is what the round's record will say."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Child:
    """A connected node, to which orders can be given."""

    def __init__(self, identity: Identity, hello: control.Hello) -> None:
        self.identity = identity
        self.name = identity.name
        self.hello = hello
        self.connected = True
        self.outbox: asyncio.Queue[control.Down] = asyncio.Queue()
        self._replies: dict[int, asyncio.Future[control.Up]] = {}

    def tell(self, notice: control.Down) -> None:
        self.outbox.put_nowait(notice)

    @contextmanager
    def order(self, order: control.Down) -> Iterator[asyncio.Future[control.Up]]:
        """Send an order and yield its reply to come. Leaving by an exception cancels it.

        The id is random, so an answer to an earlier attempt or an earlier cloud matches nothing.
        """
        order.id = secrets.randbits(63) + 1
        reply = self._replies[order.id] = asyncio.get_running_loop().create_future()
        if self.connected:
            self.tell(order)
        else:
            self.close()
        try:
            yield reply
        except BaseException:
            self.tell(control.Down(id=order.id, cancel=control.Cancel()))
            raise
        finally:
            del self._replies[order.id]

    async def ask(self, order: control.Down) -> control.Up:
        """Return the reply to an order, or raise Missed."""
        with self.order(order) as reply:
            return accepted(await reply)

    def deliver(self, reply: control.Up) -> None:
        waiting = self._replies.get(reply.id)
        if waiting and not waiting.done():
            waiting.set_result(reply)

    def close(self) -> None:
        self.connected = False
        lost = control.Declined(
            status="disconnected", reason="its connection closed or stopped answering"
        )
        for order_id in self._replies:
            self.deliver(control.Up(id=order_id, declined=lost))


def accepted(reply: control.Up) -> control.Up:
    if reply.HasField("declined"):
        raise Missed(reply.declined.status, reply.declined.reason)
    return reply


class Parent(Protocol):
    def joined(self, child: Child) -> None:
        """Welcome the child, or raise Refused."""

    def heard(self, child: Child, notice: control.Up) -> None: ...

    def left(self, child: Child) -> None: ...


def name_taken(child: Child) -> Refused:
    return Refused(grpc.StatusCode.ALREADY_EXISTS, f"{child.name!r} is already connected")


def serve_control(server: Server, parent: Parent) -> None:
    async def join(caller: Identity, stream: Stream) -> None:
        async with asyncio.timeout(HELLO_TIMEOUT_S):
            first = await _read(stream)
        if first is None or not first.HasField("hello"):
            raise Refused(grpc.StatusCode.INVALID_ARGUMENT, f"{caller.name!r} sent no hello")
        child = Child(caller, first.hello)
        parent.joined(child)
        writer = asyncio.create_task(_write(child, stream))
        try:
            while (message := await _read(stream)) is not None:
                if message.id:
                    child.deliver(message)
                else:
                    parent.heard(child, message)
        finally:
            writer.cancel()
            child.close()
            parent.left(child)

    server.serve(Method.JOIN, join)


async def _read(stream: Stream) -> control.Up | None:
    message = await stream.read()
    try:
        return None if message is None else control.Up.FromString(message)
    except DecodeError:
        raise Refused(grpc.StatusCode.INVALID_ARGUMENT, "a message is malformed") from None


async def _write(child: Child, stream: Stream) -> None:
    try:
        while True:
            await stream.write((await child.outbox.get()).SerializeToString())
    except CallEnded:
        child.close()
