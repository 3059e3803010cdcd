"""Where an update waits until it is whole and verified."""

import mmap
import tempfile
from typing import Protocol

import numpy as np

MAX_UPDATE_IN_MEMORY_BYTES = 8 << 20
MAX_TOTAL_IN_MEMORY_BYTES = 256 << 20


class Spool(Protocol):
    def write(self, data: memoryview) -> None: ...

    def view(self) -> memoryview: ...

    def close(self) -> None: ...


class MemorySpool:
    def __init__(self, size: int) -> None:
        self._buffer = np.empty(size, np.uint8).data  # unlike a bytearray, not filled with zeros
        self._filled = 0

    def write(self, data: memoryview) -> None:
        self._buffer[self._filled : self._filled + len(data)] = data
        self._filled += len(data)

    def view(self) -> memoryview:
        return self._buffer[: self._filled]

    def close(self) -> None:
        """The memory goes with the last view of it."""
        self._buffer = memoryview(b"")


class DiskSpool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def write(self, data: memoryview) -> None:
        self._file.write(data)
        self._file.flush()

    def view(self) -> memoryview:
        return memoryview(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))

    def close(self) -> None:
        self._file.raw.close()  # not the buffered close, which on a full disk would fail again


def open_spool(size: int, senders: int) -> Spool:
    """Large or many updates go to disk, so that memory does not grow with the children."""
    if size <= MAX_UPDATE_IN_MEMORY_BYTES and size * senders <= MAX_TOTAL_IN_MEMORY_BYTES:
        return MemorySpool(size)
    return DiskSpool()
