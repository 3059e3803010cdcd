"""One running weighted sum of uploads. The edges and the cloud both gather with it."""

import asyncio
import math

from hflbed.tensors.layout import BadUpdate, Encoding, Layout
from hflbed.tensors.weighted_sum import WeightedSum
from hflbed.transport.control.children import Missed
from hflbed.transport.transfer.uploads import Upload


class Aggregator:
    def __init__(self, layout: Layout, encoding: Encoding) -> None:
        self.upload_bytes = layout.nbytes(encoding)
        self._encoding = encoding
        self._sum = WeightedSum(layout)
        self._one_at_a_time = asyncio.Lock()

    @property
    def weight(self) -> float:
        return self._sum.weight

    async def add(self, upload: Upload) -> None:
        """Add a verified upload, or raise Missed and leave the sum as it was.

        The arithmetic runs off the event loop, which is timing other uploads.
        """
        assert upload.spool
        weight = upload.start.weight
        if not 0 < weight < math.inf:
            raise Missed("rejected", f"its weight is {weight}")
        async with self._one_at_a_time:
            try:
                await asyncio.to_thread(self._sum.add, upload.spool.view(), self._encoding, weight)
            except BadUpdate as error:
                raise Missed("rejected", str(error)) from None

    async def average(self, encoding: Encoding) -> memoryview:
        return await asyncio.to_thread(self._sum.average, encoding)
