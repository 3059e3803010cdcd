"""A child's transfers: it fetches models and pushes updates and probes."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Protocol

import grpc
from xxhash import xxh3_64

from hflbed.protos import transfer_pb2 as transfer
from hflbed.transport.control.children import Missed
from hflbed.transport.security import Metadata
from hflbed.transport.transfer.pieces import PIECE_BYTES, SERVICE, Corrupt, frame, unframe
from hflbed.transport.transfer.timing import Stopwatch

_ZEROS = memoryview(bytes(PIECE_BYTES))


class Pacer(Protocol):
    """Decides when bytes may leave. Times are seconds since the start marker."""

    def next_due_s(self, now_s: float) -> float | None:
        """When to take the next piece, or None if the transfer is over."""

    def take(self, now_s: float) -> int:
        """How many bytes to send now."""


Push = Callable[[transfer.Start, memoryview | None, Pacer], Awaitable[transfer.Receipt]]


async def sleep_until(moment: float) -> None:
    """Sleep until an absolute time, so that oversleeping does not add up."""
    while (left_s := moment - time.monotonic()) > 0:
        await asyncio.sleep(left_s)


@contextmanager
def _as_missed(what: str) -> Iterator[None]:
    try:
        yield
    except grpc.aio.AioRpcError as error:
        refused = error.code() == grpc.StatusCode.INVALID_ARGUMENT
        status = "rejected" if refused else "disconnected"
        raise Missed(status, f"its {what} failed: {error.details()}") from None
    except Corrupt as error:
        raise Missed("rejected", f"its {what} failed: {error}") from None


class Transfers:
    def __init__(self, channel: grpc.aio.Channel, metadata: Metadata) -> None:
        self._metadata = metadata
        self._fetch: grpc.aio.UnaryStreamMultiCallable[transfer.ModelRef, bytes] = (
            channel.unary_stream(f"/{SERVICE}/Fetch", transfer.ModelRef.SerializeToString, None)
        )
        self._push: grpc.aio.StreamUnaryMultiCallable[bytes, transfer.Receipt] = (
            channel.stream_unary(f"/{SERVICE}/Push", None, transfer.Receipt.FromString)
        )

    async def fetch(
        self, ref: transfer.ModelRef, keep: Callable[[bytes, memoryview], None]
    ) -> Stopwatch:
        """Download and verify a model, passing each piece and its data to `keep`."""
        watch, digest = Stopwatch(time.monotonic()), xxh3_64()
        call = self._fetch(ref, metadata=self._metadata)
        try:
            with _as_missed("download"):
                while isinstance(piece := await call.read(), bytes):
                    data = unframe(piece)
                    watch.mark(time.monotonic(), len(data))
                    if watch.received > ref.size:
                        raise Corrupt(f"it holds more than {ref.size} bytes")
                    digest.update(data)
                    keep(piece, data)
                if watch.received < ref.size:
                    raise Missed("disconnected", "its download broke off")
                if digest.intdigest() != ref.checksum:
                    raise Corrupt("the checksum is wrong")
        finally:
            call.cancel()
        return watch

    @contextmanager
    def opened(self) -> Iterator[Push]:
        """Open an upload ahead of time, so that a busy receiver reads its start marker promptly."""
        call = self._push(metadata=self._metadata)
        try:
            yield partial(_push, call)
        finally:
            call.cancel()

    async def push(
        self, start: transfer.Start, data: memoryview | None, pacer: Pacer
    ) -> transfer.Receipt:
        with self.opened() as push:
            return await push(start, data, pacer)


async def _push(
    call: grpc.aio.StreamUnaryCall[bytes, transfer.Receipt],
    start: transfer.Start,
    data: memoryview | None,
    pacer: Pacer,
) -> transfer.Receipt:
    """Upload `data`, or zeros for a probe, and return once the receiver has all of it."""
    with _as_missed("upload"):
        # If the receiver has ended the call, its status says why.
        with suppress(asyncio.InvalidStateError):
            await call.write(transfer.Piece(start=start).SerializeToString())
            async for piece in _paced(data, pacer):
                await call.write(piece)
            await call.done_writing()
        return await call


async def _paced(data: memoryview | None, pacer: Pacer) -> AsyncIterator[bytes]:
    started, sent = time.monotonic(), 0
    while (due_s := pacer.next_due_s(time.monotonic() - started)) is not None:
        await sleep_until(started + due_s)
        count = pacer.take(time.monotonic() - started)
        yield frame(_ZEROS[:count] if data is None else data[sent : sent + count])
        sent += count
