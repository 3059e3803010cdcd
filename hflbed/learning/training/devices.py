"""Enter a device, wait for it, and explain when its memory runs out."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from hflbed.errors import RunError

# Only CUDA's allocator has an exception type of its own.
_SIGNS_OF_NO_MEMORY = (
    *("CUDA error: out of memory", "MPS backend out of memory", "DefaultCPUAllocator"),
    *("CUBLAS_STATUS_ALLOC_FAILED", "CUDNN_STATUS_NOT_INITIALIZED", "CUDNN_STATUS_ALLOC_FAILED"),
)
_SHARE = "if several clients use it, set client_processes: 1, so that they share one trainer"


def enter(device: torch.device, threads: int) -> None:
    """Set up the calling thread: each of these settings belongs to a thread, not to the process."""
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # decayed momentum otherwise slows a CPU several times over
    if device.type == "cuda":
        torch.cuda.set_device(device)


def synchronize(device: torch.device) -> None:
    """Wait for queued work, so that a clock read next includes it."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    elif device.type == "mps":
        torch.mps.synchronize()


@contextmanager
def explaining_memory(device: torch.device) -> Iterator[None]:
    """Turn running out of memory into a RunError; let every other exception through."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if "busy or unavailable" in str(error):
            raise RunError(f"{device} admits one process, and has one: {_SHARE}") from error
        typed = isinstance(error, MemoryError | torch.cuda.OutOfMemoryError)
        if not (typed or any(sign in str(error) for sign in _SIGNS_OF_NO_MEMORY)):
            raise
        raise RunError(f"out of memory on {device}: lower task.batch_size or, {_SHARE}") from error
