"""Read a folder of ``train/CLASS/*`` and ``test/CLASS/*`` images."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from hflbed.errors import InputError
from hflbed.learning.data.cache import SPLITS, cached_images, with_progress, write_split
from hflbed.learning.data.images import Images

_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".gif", ".ppm", ".pgm", ".tif", ".tiff", ".webp")
_LARGEST_UNSCALED_PX = 512


class _File(NamedTuple):
    path: str
    label: str
    size_bytes: int
    modified_ns: int


def load_image_folder(root: Path, size_px: int | None) -> list[Images]:
    """Return the training and test images. Classes are numbered in the order of their names."""
    try:
        train, test = splits = [_list_split(root / split) for split in SPLITS]
    except OSError as error:
        raise InputError(f"task.path: cannot read {error.filename}: {error.strerror}") from error
    classes = {label: index for index, label in enumerate(sorted({file.label for file in train}))}
    if unknown := {file.label for file in test} - set(classes):
        raise InputError(f"task.path: {root / 'test' / min(unknown)} has no images under train/")

    def fill(folder: Path) -> None:
        shape = _decode(train[0].path, size_px).shape
        if size_px is None and max(shape) > _LARGEST_UNSCALED_PX:
            raise InputError(f"{train[0].path} is {_pixel_size(shape)}; set task.image_size_px")
        for split, files in zip(SPLITS, splits, strict=True):
            shown = with_progress(files, f"Decoding {len(files)} {split} images")
            images = (_decode(file.path, size_px, shape) for file in shown)
            write_split(folder, split, shape, images, [classes[file.label] for file in files])

    return cached_images([str(root), size_px], splits, fill)


def _list_split(folder: Path) -> list[_File]:
    if not folder.is_dir():
        raise InputError(
            f"task.path: {folder} is not a folder; expected train/CLASS/* and test/CLASS/* images"
        )
    files = [
        _File(entry.path, label.name, entry.stat().st_size, entry.stat().st_mtime_ns)
        for label in _visible(folder)
        if label.is_dir()
        for entry in _images_under(label.path)
    ]
    if not files:
        raise InputError(f"task.path: there are no images in {folder / 'CLASS'} folders")
    return files


def _images_under(folder: str) -> Iterator[os.DirEntry[str]]:
    for entry in _visible(folder):
        if entry.is_dir():
            yield from _images_under(entry.path)
        elif entry.name.lower().endswith(_SUFFIXES):
            yield entry


def _visible(folder: str | Path) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        shown = [entry for entry in entries if not entry.name.startswith((".", "__MACOSX"))]
    return sorted(shown, key=lambda entry: entry.name)


def _decode(
    path: str, size_px: int | None, shape: tuple[int, ...] | None = None
) -> NDArray[np.uint8]:
    try:
        with Image.open(path) as file:
            if file.mode == "F":
                raise ValueError("floating-point pixels have no fixed range")
            # Converting 16-bit grey directly would clip nearly every pixel to white.
            deep = file.mode.startswith("I")
            source = Image.fromarray((np.asarray(file) >> 8).astype(np.uint8)) if deep else file
            image = source.convert("RGB")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"cannot decode the image {path}: {error}") from error
    pixels = np.asarray(ImageOps.fit(image, (size_px, size_px)) if size_px else image)
    if shape and shape != pixels.shape:
        raise InputError(
            f"{path} is {_pixel_size(pixels.shape)} but earlier images are {_pixel_size(shape)}; "
            "set task.image_size_px to scale them all"
        )
    return pixels


def _pixel_size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}×{shape[0]} pixels"
