"""The built-in tasks' data. Nothing here imports torch once the cache is filled."""

import functools
import importlib.util
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from hflbed.errors import InputError
from hflbed.learning.data.images import Images, channel_statistics
from hflbed.scenario.task import TaskSettings
from hflbed.seeds import random_stream

_HELD_OUT_DIGITS = 360

_preloaded: list[tuple[TaskSettings, list[Images]]] = []


def load_images(task: TaskSettings) -> list[Images]:
    """Return a built-in task's training and test images."""
    for settings, images in _preloaded:
        if settings == task:
            return images
    if task.name == "digits":
        return _digits()
    if folder := _image_folder(task):
        from hflbed.learning.data.imagefolder import load_image_folder

        return load_image_folder(folder, task.image_size_px)
    from hflbed.learning.data.published import load_published

    return load_published(task.name, task.path)


def preload_images(task: TaskSettings) -> None:
    """Keep the images for forked nodes, so that each need not look through every file again."""
    if task.name == "digits" or _image_folder(task):
        with suppress(InputError):  # a node meets the same fault, and can report it
            _preloaded.append((task, load_images(task)))


def _image_folder(task: TaskSettings) -> Path | None:
    if task.path is None or task.is_users:
        return None
    certain = task.name == "image-folder" or task.image_size_px
    return task.path if certain or os.path.isdir(task.path / "train") else None  # noqa: PTH112


@functools.cache
def _digits() -> list[Images]:
    # Importing scikit-learn would cost each client a second and tens of megabytes.
    package = importlib.util.find_spec("sklearn")
    assert package is not None and package.origin is not None
    file = Path(package.origin).parent / "datasets" / "data" / "digits.csv.gz"
    rows = np.loadtxt(file, np.uint8, delimiter=",")
    # The split ignores the scenario's seed, so that all runs are scored on the same images.
    test, train = np.split(random_stream(0, "digits").permutation(rows), [_HELD_OUT_DIGITS])
    mean, deviation = channel_statistics(train[:, :-1].reshape(-1, 8, 8, 1))
    return [
        Images(part[:, :-1].reshape(-1, 8, 8, 1), part[:, -1].astype(np.int64), mean, deviation)
        for part in (train, test)
    ]
