import asyncio

import pytest

from hflbed.clock import now, sleep_until
from hflbed.deploy.virtual.loop import Process, VirtualLoop


def test_the_clock_jumps_and_stays_sound_over_centuries():
    async def main():
        await sleep_until(1e10)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(asyncio.Event().wait(), 0.5)
        assert await asyncio.to_thread(sum, [1, 2]) == 3
        return now()

    assert VirtualLoop().run(main()) == 1e10 + 0.5


def test_a_process_is_frozen_and_killed_with_the_tasks_that_it_started():
    loop, ticks = VirtualLoop(), []

    async def tick():
        while True:
            await asyncio.sleep(1)
            ticks.append(now())

    async def node():
        await asyncio.shield(asyncio.create_task(tick()))

    async def main():
        process = Process(loop, node())
        for moment, act in ((2.5, process.freeze), (7.5, process.thaw), (9, process.kill)):
            await sleep_until(moment)
            act()
        await sleep_until(20)

    loop.run(main())
    assert ticks == [1, 2, 7.5, 8.5]


def test_a_wait_that_nothing_can_end_is_an_error():
    with pytest.raises(RuntimeError, match="no timer will wake"):
        VirtualLoop().run(asyncio.Event().wait())
