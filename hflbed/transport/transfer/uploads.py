"""Uploads that a parent has asked for, timed as they arrive."""

import asyncio
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

import grpc
from xxhash import xxh3_64

from hflbed.protos import control_pb2 as control
from hflbed.protos import transfer_pb2 as transfer
from hflbed.transport.admission import Admission
from hflbed.transport.control.children import Child, Missed, accepted
from hflbed.transport.security import Context, Identity, Refused
from hflbed.transport.transfer.downloads import Downloads
from hflbed.transport.transfer.pieces import SERVICE, Corrupt, parse_start, unframe
from hflbed.transport.transfer.spool import Spool, open_spool
from hflbed.transport.transfer.timing import Stopwatch

START_TIMEOUT_S = 7 * 24 * 3600.0  # a client opens its upload before it trains


class Upload:
    """One expected upload. With no spool it is a probe: timed, then thrown away."""

    def __init__(
        self, sender: Identity, size: int, spool: Spool | None, reply: asyncio.Future[control.Up]
    ) -> None:
        self.sender = sender
        self.size = size
        self.spool = spool
        self.reply = reply
        self.start = transfer.Start()
        self.watch: Stopwatch | None = None
        # Its result is why the upload failed, or None if it is whole.
        self.ended: asyncio.Future[Missed | None] = asyncio.get_running_loop().create_future()

    def end(self, failure: Missed | None) -> None:
        if not self.ended.done():
            self.ended.set_result(failure)

    async def arrival(self) -> Stopwatch:
        """Wait until the upload is whole and verified, or raise Missed."""
        await asyncio.wait((self.ended, self.reply), return_when=asyncio.FIRST_COMPLETED)
        if not self.ended.done():
            accepted(self.reply.result())
            raise Missed("empty", "it had nothing to send")
        if failure := self.ended.result():
            raise failure
        assert self.watch
        return self.watch


class Uploads:
    """Serves Transfer.Push. An order admits one upload, of one size, from one node."""

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self._expected: dict[int, Upload] = {}

    @contextmanager
    def request(
        self, child: Child, order: control.Down, size: int, *, senders: int | None
    ) -> Iterator[Upload]:
        """Give an order that an upload answers. `senders` is None for a probe."""
        try:
            spool = None if senders is None else open_spool(size, senders)
        except OSError as error:
            raise _cannot_spool(error) from None
        with child.order(order) as reply:
            upload = self._expected[order.id] = Upload(child.identity, size, spool, reply)
            try:
                yield upload
            finally:
                del self._expected[order.id]
                upload.end(Missed("late", "it was no longer awaited"))
                if spool:
                    spool.close()

    async def push(self, _: object, context: Context) -> transfer.Receipt:
        async with self._admission.admit(context) as caller:
            async with asyncio.timeout(START_TIMEOUT_S):
                first = await context.read()
            watch = Stopwatch(time.monotonic())
            if not isinstance(first, bytes):
                await context.abort(grpc.StatusCode.CANCELLED, "the upload never began")
            upload = None
            try:
                upload = self._claim(caller, parse_start(first), watch)
                receipt = await self._receive(upload, watch, context)
                upload.end(None)
                return receipt
            except (Corrupt, Missed) as error:
                if upload:
                    upload.end(
                        error if isinstance(error, Missed) else Missed("rejected", str(error))
                    )
                raise Refused(
                    grpc.StatusCode.INVALID_ARGUMENT, f"the upload of {caller.name!r}: {error}"
                ) from None
            finally:
                if upload:
                    upload.end(Missed("disconnected", "its upload broke off"))

    def _claim(self, caller: Identity, start: transfer.Start, watch: Stopwatch) -> Upload:
        upload = self._expected.get(start.order)
        if upload is None or upload.sender != caller or upload.watch:
            raise Refused(
                grpc.StatusCode.PERMISSION_DENIED,
                f"no upload from {caller.name!r} is due: it is late, repeated or not assigned here",
            )
        upload.start, upload.watch = start, watch
        return upload

    @staticmethod
    async def _receive(upload: Upload, watch: Stopwatch, context: Context) -> transfer.Receipt:
        if upload.start.size != upload.size:
            raise Corrupt(f"it announced {upload.start.size} bytes, but {upload.size} are due")
        digest = xxh3_64()
        while isinstance(piece := await context.read(), bytes):
            if upload.ended.done():
                await context.abort(grpc.StatusCode.CANCELLED, "it is no longer awaited")
            data = unframe(piece)
            watch.mark(time.monotonic(), len(data))
            if watch.received > upload.size:
                raise Corrupt(f"it holds more than the {upload.size} bytes that are due")
            if upload.spool:
                digest.update(data)
                try:
                    upload.spool.write(data)
                except OSError as error:
                    raise _cannot_spool(error) from None
        if watch.received < (upload.size if upload.spool else 1):
            raise Missed("disconnected", f"its upload broke off after {watch.received} bytes")
        if not upload.spool:
            return transfer.Receipt(rest_s=watch.rest_s(upload.size))
        if digest.intdigest() != upload.start.checksum:
            raise Corrupt("its checksum is wrong")
        return transfer.Receipt()


def _cannot_spool(error: OSError) -> Missed:
    return Missed(
        "rejected",
        f"the receiver cannot spool it in {tempfile.gettempdir()} ({error.strerror}): "
        "set TMPDIR to a folder with room",
    )


def serve_transfers(server: grpc.aio.Server, admission: Admission) -> tuple[Downloads, Uploads]:
    downloads, uploads = Downloads(admission), Uploads(admission)
    methods = {
        "Fetch": grpc.unary_stream_rpc_method_handler(
            downloads.fetch, transfer.ModelRef.FromString
        ),
        "Push": grpc.stream_unary_rpc_method_handler(
            uploads.push, response_serializer=transfer.Receipt.SerializeToString
        ),
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, methods)])
    return downloads, uploads
