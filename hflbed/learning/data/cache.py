"""Data that one process on a host decodes and that all of them map."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from hflbed.errors import InputError
from hflbed.learning.data.images import Images, channel_statistics

T = TypeVar("T")

SPLITS = ("train", "test")
_FORMAT = 1
_LOCK_TIMEOUT_S = 3600


def cache_folder() -> Path:
    if folder := os.environ.get("HFLBED_CACHE"):
        return Path(folder).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hflbed"


def cached_images(source: object, version: object, fill: Callable[[Path], None]) -> list[Images]:
    """Return the training and test images, calling ``fill`` on an empty folder if they are new.

    A new ``version`` of a ``source`` replaces the old one. Both may be any JSON value.
    """
    home = cache_folder() / "images" / _digest(source)
    entry = home / _digest([_FORMAT, version])
    try:
        if not entry.is_dir():
            home.mkdir(parents=True, exist_ok=True)
            with FileLock(home.with_suffix(".lock"), timeout=_LOCK_TIMEOUT_S):
                if not entry.is_dir():
                    _build(entry, fill)
    except Timeout as error:
        raise InputError(f"another process has held {error.lock_file} for an hour") from error
    except OSError as error:
        raise InputError(f"cannot fill the cache {home}: {error}; set HFLBED_CACHE") from error
    try:
        mean, deviation = np.load(entry / "statistics.npy")
        return [
            Images(_pixels(entry, split), np.load(entry / f"{split}-targets.npy"), mean, deviation)
            for split in SPLITS
        ]
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"the cached data in {entry} is damaged; delete that folder") from error


def write_split(
    folder: Path,
    split: str,
    shape: tuple[int, ...],
    images: Iterable[NDArray[np.uint8]],
    targets: Sequence[int],
) -> None:
    """Store images of one shape as they come. A mapped file would crash on a full disk."""
    header = {"descr": "|u1", "fortran_order": False, "shape": (len(targets), *shape)}
    with (folder / f"{split}-pixels.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(image.tobytes() for image in images)
    np.save(folder / f"{split}-targets.npy", np.array(targets, np.int64))


def with_progress(items: Sequence[T], description: str) -> Iterator[T]:
    from rich.console import Console
    from rich.progress import track

    yield from track(items, description, console=Console(stderr=True))


def _build(entry: Path, fill: Callable[[Path], None]) -> None:
    draft = entry.with_name("draft")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    try:
        fill(draft)
        np.save(draft / "statistics.npy", channel_statistics(_pixels(draft, "train")))
        draft.rename(entry)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    for outdated in set(entry.parent.iterdir()) - {entry}:
        shutil.rmtree(outdated, ignore_errors=True)  # a run that has it mapped keeps its pages


def _pixels(folder: Path, split: str) -> NDArray[np.uint8]:
    return np.asarray(np.load(folder / f"{split}-pixels.npy", mmap_mode="r"))


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
