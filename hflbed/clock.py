"""A node's time. It is its event loop's: the host's monotonic clock, or a virtual one."""

import asyncio


def now() -> float:
    return asyncio.get_running_loop().time()


async def sleep_until(moment: float) -> None:
    """Sleep until an absolute time, so that oversleeping does not add up."""
    while (left_s := moment - now()) > 0:
        await asyncio.sleep(left_s)
