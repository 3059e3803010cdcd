"""The child's end of the control stream: it joins a parent, obeys it, and joins again."""

import asyncio
import logging
import math
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

import grpc

from hflbed.clock import now
from hflbed.errors import RunError
from hflbed.protos import control_pb2 as control
from hflbed.transport.control.children import Missed
from hflbed.transport.security import Identity
from hflbed.transport.transfer.heartbeat import beating
from hflbed.transport.transfer.sending import Transfers
from hflbed.transport.wire.interface import Call, CallEnded, Method, Wire

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 3.0
FIRST_COMPLAINT_S, NEXT_COMPLAINT_S = 2.0, 15.0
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
        self, wire: Wire, address: str, parent: Identity, awaited_s: float = math.inf
    ) -> None:
        """A parent that starts waits `awaited_s` for its children, so they must call more often."""
        self._longest_retry_s = min(LONGEST_RETRY_S, max(FIRST_RETRY_S, awaited_s / 8))
        self.parent = parent
        self._where = f"the {parent.role} at {address}"
        self._channel = wire.dial(address, parent, self._longest_retry_s)
        self.transfers = Transfers(
            self._channel, partial(beating, wire.beat_s, partial(self.tell, control.Up()))
        )
        self._outbox: asyncio.Queue[control.Up] = asyncio.Queue()
        self._orders: dict[int, asyncio.Task[None]] = {}
        self._seed = f"{wire.identity} {parent}"
        self._cause = "it does not answer"
        self._complaint: asyncio.TimerHandle | None = None  # set while it has not joined

    def tell(self, notice: control.Up) -> None:
        """Send a notice on the current connection. It is dropped if there is none."""
        self._outbox.put_nowait(notice)

    async def serve(self, hello: control.Hello, obey: Obey, patience_s: float) -> None:
        """Pass each message to `obey` until the parent says stop. Raise RunError if it is gone."""
        try:
            while True:
                if self._complaint is None:
                    give_up, retry_s = now() + patience_s, FIRST_RETRY_S
                    self._complain_after(FIRST_COMPLAINT_S, give_up)
                try:
                    return await self._session(hello, obey)
                except (CallEnded, ConnectionError, TimeoutError) as error:
                    if isinstance(error, CallEnded) and error.code in FINAL_REFUSALS:
                        raise RunError(f"{self._where} refused: {error}") from None
                    self._cause = str(error) or "it does not answer"
                if self._complaint is None:
                    log.info("lost %s: %s", self._where, self._cause)
                    retry_s = FIRST_RETRY_S
                elif now() >= give_up:
                    raise RunError(
                        f"could not join {self._where} for {patience_s:g} s: {self._cause}"
                    )
                # Spread out, or all who lost a parent together would call it together.
                wait_s = retry_s * random.Random(f"{self._seed} {retry_s}").uniform(0.5, 1)
                await asyncio.sleep(min(wait_s, give_up - now()) if self._complaint else wait_s)
                retry_s = min(2 * retry_s, self._longest_retry_s)
        finally:
            self._stop_complaining()
            await self._channel.close()

    def _complain_after(self, delay_s: float, give_up: float) -> None:
        def complain() -> None:
            left_s = max(0.0, give_up - now())
            until = "the run ends" if math.isinf(left_s) else f"{left_s:.0f} s from now"
            log.warning("cannot join %s: %s; trying until %s", self._where, self._cause, until)
            self._complain_after(NEXT_COMPLAINT_S, give_up)

        self._complaint = asyncio.get_running_loop().call_later(delay_s, complain)

    def _stop_complaining(self) -> None:
        if self._complaint:
            self._complaint.cancel()
        self._complaint = None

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
            self._stop_complaining()
            log.info("joined %s", self._where)
        if message.HasField("cancel"):
            if task := self._orders.get(message.id):
                task.cancel()
        elif message.id:
            task = self._orders[message.id] = asyncio.create_task(self._answer(message, obey))
            task.add_done_callback(lambda _: self._orders.pop(message.id, None))
        elif message.WhichOneof("kind"):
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
