"""The built-in tasks' data. Nothing here imports torch once the cache is filled."""

import functools
import importlib.util
from pathlib import Path

import numpy as np

from hflbed.learning.images import Images, channel_statistics
from hflbed.scenario.task import TaskSettings
from hflbed.seeds import random_stream

_HELD_OUT_DIGITS = 360


def load_images(task: TaskSettings) -> list[Images]:
    """Return a built-in task's training and test images."""
    if task.name == "digits":
        return _digits()
    if task.path and (
        task.name == "image-folder" or task.image_size_px or (task.path / "train").is_dir()
    ):
        from hflbed.learning.imagefolder import load_image_folder

        return load_image_folder(task.path, task.image_size_px)
    from hflbed.learning.published import load_published

    return load_published(task.name, task.path)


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
