"""The child's end of the control stream: it joins a parent, obeys it, and joins again."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

import grpc

from hflbed.clock import now
from hflbed.errors import RunError
from hflbed.protos import control_pb2 as control
from hflbed.transport.control.children import Missed
from hflbed.transport.security import Identity
from hflbed.transport.transfer.sending import Transfers
from hflbed.transport.wire.interface import Call, CallEnded, Method, Wire

log = logging.getLogger(__name__)

RETRY_S = 0.25
FINAL_REFUSALS = (
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.FAILED_PRECONDITION,
    grpc.StatusCode.UNIMPLEMENTED,
)

Obey = Callable[[control.Down], Awaitable[control.Up | None]]


class ParentLink:
    """One connection to a parent. It carries the orders and the transfers alike."""

    def __init__(self, wire: Wire, address: str, parent: Identity) -> None:
        self.parent = parent
        self._where = f"the {parent.role} at {address}"
        self._channel = wire.dial(address, parent)
        self.transfers = Transfers(self._channel)
        self._outbox: asyncio.Queue[control.Up] = asyncio.Queue()
        self._orders: dict[int, asyncio.Task[None]] = {}
        self._welcomed = False

    def tell(self, notice: control.Up) -> None:
        """Send a notice on the current connection. It is dropped if there is none."""
        self._outbox.put_nowait(notice)

    async def serve(self, hello: control.Hello, obey: Obey, patience_s: float) -> None:
        """Pass each message to `obey` until the parent says stop. Raise RunError if it is gone."""
        since, last_cause = now(), ""
        try:
            while True:
                self._welcomed = False
                try:
                    return await self._session(hello, obey)
                except CallEnded as error:
                    if error.code in FINAL_REFUSALS:
                        raise RunError(f"{self._where} refused: {error}") from None
                    cause = str(error)
                except (ConnectionError, TimeoutError) as error:
                    cause = str(error) or "no answer"
                if self._welcomed:
                    since = now()
                if self._welcomed or cause != last_cause:
                    log.info("waiting for %s: %s", self._where, cause)
                last_cause = cause
                if now() - since > patience_s:
                    raise RunError(f"could not join {self._where} for {patience_s:g} s: {cause}")
                await asyncio.sleep(RETRY_S)
        finally:
            await self._channel.close()

    async def _session(self, hello: control.Hello, obey: Obey) -> None:
        call = self._channel.open(Method.JOIN)
        self._outbox = asyncio.Queue()
        self.tell(control.Up(hello=hello))
        writer = asyncio.create_task(self._write(call))
        try:
            async with asyncio.timeout(60):
                data = await call.read()
            while data is not None:
                message = control.Down.FromString(data)
                if message.HasField("stop"):
                    if message.stop.failure:
                        raise RunError(f"the run failed: {message.stop.failure}")
                    return
                await self._dispatch(message, obey)
                data = await call.read()
            raise ConnectionError("it closed the connection")
        finally:
            for task in (writer, *self._orders.values()):
                task.cancel()
            call.cancel()

    async def _dispatch(self, message: control.Down, obey: Obey) -> None:
        if message.HasField("welcome"):
            self._welcomed = True
            log.info("joined %s", self._where)
        if message.HasField("cancel"):
            if task := self._orders.get(message.id):
                task.cancel()
        elif message.id:
            task = self._orders[message.id] = asyncio.create_task(self._answer(message, obey))
            task.add_done_callback(lambda _: self._orders.pop(message.id, None))
        else:
            await obey(message)

    async def _answer(self, order: control.Down, obey: Obey) -> None:
        try:
            reply = await obey(order)
        except Missed as missed:
            log.info("declined a %s: %s", order.WhichOneof("kind"), missed)
            reply = control.Up(declined=control.Declined(status=missed.status, reason=str(missed)))
        except Exception as error:  # the parent must never be left waiting for a reply
            log.exception("could not carry out a %s", order.WhichOneof("kind"))
            reply = control.Up(declined=control.Declined(status="rejected", reason=repr(error)))
        if reply is not None:
            reply.id = order.id
            self.tell(reply)

    async def _write(self, call: Call) -> None:
        with suppress(CallEnded):
            while True:  # the reader sees the same failure, and reports it
                await call.write((await self._outbox.get()).SerializeToString())
