"""Labelled images held as bytes, and turned into floats one batch at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Images:
    pixels: NDArray[np.uint8]  # sample, row, column, channel
    targets: NDArray[np.int64]
    mean: NDArray[np.float32]  # of each channel, over the training images
    deviation: NDArray[np.float32]

    def __len__(self) -> int:
        return len(self.targets)

    def batch(self, indexes: NDArray[np.int64]) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """Return standardized images, indexed channels first but stored channels last."""
        count, (_, height, width, channels) = len(indexes), self.pixels.shape
        # By whole rows, because NumPy is slow to broadcast over an axis of three.
        rows = self.pixels[indexes].reshape(-1, width * channels).astype(np.float32)
        rows -= np.tile(self.mean, width)
        rows /= np.tile(self.deviation, width)
        images = rows.reshape(count, height, width, channels).transpose(0, 3, 1, 2)
        return images, self.targets[indexes]


def channel_statistics(pixels: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Return each channel's mean and standard deviation, as two rows."""
    levels = np.arange(256)
    columns = []
    for channel in range(pixels.shape[-1]):
        counts = np.zeros(256)
        for start in range(0, len(pixels), 256):
            counts += np.bincount(pixels[start : start + 256, ..., channel].ravel(), minlength=256)
        mean = np.average(levels, weights=counts)
        columns.append((mean, np.average((levels - mean) ** 2, weights=counts) ** 0.5 or 1.0))
    return np.array(columns, np.float32).T
