"""Choose a device, wait for it, and explain when its memory runs out."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from hflbed.errors import InputError, RunError


def candidates(wanted: str) -> list[str]:
    """Return the devices that auto, cpu, cuda, cuda:N or mps stands for on this host."""
    if wanted == "cpu":
        return ["cpu"]
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    gpus, mps = (
        [f"cuda:{index}" for index in range(count)],
        ["mps"] * torch.backends.mps.is_available(),
    )
    if wanted == "auto":
        return gpus or mps or ["cpu"]
    if wanted == "cuda" and gpus:
        return gpus
    if wanted not in (present := ["cpu", *gpus, *mps]):
        raise InputError(f"device: {wanted} is not available; this host has {', '.join(present)}")
    return [wanted]


def choose_device(wanted: str, slot: int) -> torch.device:
    """Consecutive slots take the GPUs in turn."""
    found = candidates(wanted)
    return torch.device(found[slot % len(found)])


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
        # Only CUDA's allocator has an exception type of its own.
        signs = ("CUDA error: out of memory", "MPS backend out of memory", "DefaultCPUAllocator")
        typed = isinstance(error, MemoryError | torch.cuda.OutOfMemoryError)
        if not (typed or any(sign in str(error) for sign in signs)):
            raise
        raise RunError(
            f"out of memory on {device}: lower task.batch_size, put fewer clients on this device, "
            "or let them take turns with compute_mode: staged"
        ) from error
