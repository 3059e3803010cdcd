"""The child's end of the control stream: it joins a parent, obeys it, and joins again."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import grpc

from hflbed.errors import RunError
from hflbed.protos import control_pb2 as control
from hflbed.protos.control_pb2_grpc import ControlStub
from hflbed.transport.channels import dial
from hflbed.transport.control.children import Missed
from hflbed.transport.security import Identity, Security
from hflbed.transport.transfer.sending import Transfers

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

    def __init__(
        self, address: str, parent: Identity, security: Security, liveness_timeout_s: float
    ) -> None:
        self.parent = parent
        self._where = f"the {parent.role} at {address}"
        self._channel = dial(address, parent, security, liveness_timeout_s)
        self._metadata = security.metadata()
        self.transfers = Transfers(self._channel, self._metadata)
        self._outbox: asyncio.Queue[control.Up] = asyncio.Queue()
        self._orders: dict[int, asyncio.Task[None]] = {}
        self._welcomed = False

    def tell(self, notice: control.Up) -> None:
        """Send a notice on the current connection. It is dropped if there is none."""
        self._outbox.put_nowait(notice)

    async def serve(self, hello: control.Hello, obey: Obey, patience_s: float) -> None:
        """Pass each message to `obey` until the parent says stop. Raise RunError if it is gone."""
        since, last_cause = time.monotonic(), ""
        try:
            while True:
                self._welcomed = False
                try:
                    return await self._session(hello, obey)
                except grpc.aio.AioRpcError as error:
                    if error.code() in FINAL_REFUSALS:
                        raise RunError(f"{self._where} refused: {error.details()}") from None
                    cause = str(error.details())
                except (ConnectionError, TimeoutError) as error:
                    cause = str(error) or "no answer"
                if self._welcomed:
                    since = time.monotonic()
                if self._welcomed or cause != last_cause:
                    log.info("waiting for %s: %s", self._where, cause)
                last_cause = cause
                if time.monotonic() - since > patience_s:
                    raise RunError(f"could not join {self._where} for {patience_s:g} s: {cause}")
                await asyncio.sleep(RETRY_S)
        finally:
            await self._channel.close()

    async def _session(self, hello: control.Hello, obey: Obey) -> None:
        call = ControlStub(self._channel).Join(metadata=self._metadata)
        self._outbox = asyncio.Queue()
        self.tell(control.Up(hello=hello))
        writer = asyncio.create_task(self._write(call))
        try:
            message = await asyncio.wait_for(call.read(), 60)
            while isinstance(message, control.Down):
                if message.HasField("stop"):
                    if message.stop.failure:
                        raise RunError(f"the run failed: {message.stop.failure}")
                    return
                await self._dispatch(message, obey)
                message = await call.read()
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

    async def _write(self, call: grpc.aio.StreamStreamCall[control.Up, control.Down]) -> None:
        with suppress(grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError):
            while True:  # the reader sees the same failure, and reports it
                await call.write(await self._outbox.get())
