"""Signs of life from a receiver, whose sender may hear nothing else while its bytes drain."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def beating(interval_s: float | None, beat: Callable[[], object]) -> Iterator[None]:
    if interval_s is None:
        yield
        return

    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def again() -> None:
        nonlocal timer
        beat()
        timer = loop.call_later(interval_s, again)

    timer = loop.call_later(interval_s, again)
    try:
        yield
    finally:
        timer.cancel()
