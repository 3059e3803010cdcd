"""CIFAR-10, MNIST and Fashion-MNIST from their original files, fetched through torchvision."""

import gzip
import http.client
import socket
import sys
import tempfile
import zlib
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hflbed.errors import InputError
from hflbed.learning.data.cache import SPLITS, cache_folder, cached_images, write_split
from hflbed.learning.data.images import Images

_SILENCE_TIMEOUT_S = 20
_DEBIAN_FOLDER = Path("/usr/share/datasets")


class _Original(NamedTuple):
    name: str
    md5: str
    urls: list[str]


def load_published(name: str, folder: Path | None) -> list[Images]:
    """Return the training and test images, from the files in ``folder`` or else downloaded."""

    def fill(entry: Path) -> None:
        files = _obtain(name, folder)
        decoded = _read_cifar10(files[0], entry) if name == "cifar10" else _read_mnist(files)
        for split, (pixels, targets) in zip(SPLITS, decoded, strict=True):
            write_split(entry, split, pixels.shape[1:], pixels, targets)

    archives = sorted(filter(Path.is_file, folder.glob("*.gz"))) if folder else []
    version = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in archives]
    return cached_images([name, str(folder)], version, fill)


def _originals(name: str) -> list[_Original]:
    from torchvision.datasets import CIFAR10, MNIST, FashionMNIST

    if name == "cifar10":
        return [_Original(CIFAR10.filename, CIFAR10.tgz_md5, [CIFAR10.url])]
    source = MNIST if name == "mnist" else FashionMNIST
    return [
        _Original(file, md5, [mirror + file for mirror in source.mirrors])
        for file, md5 in source.resources
    ]


def _obtain(name: str, folder: Path | None) -> list[Path]:
    originals = _originals(name)
    wanted = ", ".join(original.name for original in originals)
    downloads = cache_folder() / "downloads" / name
    files = []
    for original in originals:
        places = [folder] if folder else [downloads, _DEBIAN_FOLDER / name]
        candidates = [place / original.name for place in places]
        file = next((f for f in candidates if f.exists()), candidates[0])
        if folder and not file.exists():
            raise InputError(
                f"task.path: {folder} must hold {wanted}, or train/CLASS/* and test/CLASS/* images"
            )
        if not file.exists() and (failure := _download(original, file)):
            raise InputError(
                f"cannot download {name} ({failure}); put {wanted} from "
                f"{original.urls[0].removesuffix(original.name)} in {downloads}, or set task.path"
            )
        files.append(file)
    return files


def _download(original: _Original, file: Path) -> str | None:
    """Try each mirror, and return the last failure if none works."""
    from torchvision.datasets.utils import download_url

    file.parent.mkdir(parents=True, exist_ok=True)
    failure, timeout_s = None, socket.getdefaulttimeout()
    socket.setdefaulttimeout(_SILENCE_TIMEOUT_S)  # torchvision sets none of its own
    try:
        for url in original.urls:
            with tempfile.TemporaryDirectory(dir=file.parent) as draft, redirect_stdout(sys.stderr):
                try:
                    download_url(url, draft, file.name, original.md5)
                except (OSError, RuntimeError, http.client.HTTPException) as error:
                    failure = str(error)
                else:
                    Path(draft, file.name).replace(file)
                    return None
    finally:
        socket.setdefaulttimeout(timeout_s)
    return failure


def _read_cifar10(archive: Path, scratch: Path) -> list[tuple[NDArray[np.uint8], Any]]:
    from torchvision.datasets import CIFAR10
    from torchvision.datasets.utils import check_integrity, extract_archive

    if not check_integrity(archive, CIFAR10.tgz_md5):  # it holds pickles, which can run code
        raise InputError(f"{archive} is not the original file: its checksum differs")
    with tempfile.TemporaryDirectory(dir=scratch) as root:
        extract_archive(archive, root)
        splits = [CIFAR10(root, train=split == "train") for split in SPLITS]
    return [(split.data, split.targets) for split in splits]


def _read_mnist(files: list[Path]) -> list[tuple[NDArray[np.uint8], Any]]:
    """Read IDX files in torchvision's order: images then labels, training then test."""
    splits = []
    for images, labels in (files[:2], files[2:]):
        pixels, targets = _read_idx(images, dimensions=3), _read_idx(labels, dimensions=1)
        if len(pixels) != len(targets):
            raise InputError(f"{images} has {len(pixels)} images for {len(targets)} labels")
        splits.append((pixels[..., None], targets))
    return splits


def _read_idx(file: Path, dimensions: int) -> NDArray[np.uint8]:
    # Debian's copies are recompressed and fail the MD5, so rely on the structure and gzip's CRC.
    try:
        data = gzip.decompress(file.read_bytes())
        magic, *shape = np.frombuffer(data, ">u4", 1 + dimensions).tolist()
        if magic != 0x800 + dimensions or not all(shape):
            raise ValueError("its header is wrong")
        return np.frombuffer(data, np.uint8, offset=4 + 4 * dimensions).reshape(shape)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read {file} as a gzipped IDX file: {error}") from error
