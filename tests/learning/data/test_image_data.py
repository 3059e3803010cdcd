import gzip
import hashlib
import io
import pickle
import tarfile
import urllib.error
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
from PIL import Image
from torchvision import datasets

from hflbed.errors import InputError
from hflbed.learning.data import imagefolder, published
from hflbed.learning.data.datasets import load_images
from hflbed.scenario.task import TaskSettings

DEBIAN = Path("/usr/share/datasets/fashion-mnist")
REAL_DOWNLOAD = datasets.utils.download_url


def load(name="image-folder", **settings):
    return load_images(TaskSettings(name=name, **settings))


def draw(file, colour, size=(8, 8), mode="RGB"):
    file.parent.mkdir(parents=True, exist_ok=True)
    Image.new(mode, size, colour).save(file)


@pytest.fixture
def folder(tmp_path):
    for split, count in (("train", 4), ("test", 2)):
        for colour in ("red", "blue"):
            for index in range(count):
                draw(tmp_path / "my images" / split / colour / f"{index}.png", colour)
    return tmp_path / "my images"


@pytest.fixture(autouse=True)
def web(monkeypatch, tmp_path):
    """Stand in for the network: a download gets the bytes stored here under its file's name."""
    files = {}

    def download_url(url, root, filename, md5):
        if filename not in files:
            raise urllib.error.URLError("no route")
        Path(root, filename).write_bytes(files[filename])

    monkeypatch.setattr(datasets.utils, "download_url", download_url)
    monkeypatch.setattr(published, "_DEBIAN_FOLDER", tmp_path / "absent")
    return files


def md5(data):
    return hashlib.md5(data).hexdigest()


@pytest.mark.parametrize("name", ["image-folder", "cifar10"])
def test_an_image_folder_trains(federation, folder, name):
    run = federation({"name": name, "path": str(folder), "steps": 10})
    assert run.samples == [4, 4]
    assert run.run()["accuracy"] == 1


def test_batches_are_standardized_by_the_training_images(folder):
    train, _ = load(path=folder)
    images, targets = train.batch(np.array([7, 0]))
    assert targets.tolist() == [1, 0]
    assert images.shape == (2, 3, 8, 8)
    assert images[:, :, 3, 5].tolist() == [[1, 0, -1], [-1, 0, 1]]


def test_test_classes_keep_their_numbers_when_one_is_absent(folder):
    for file in (folder / "test" / "blue").iterdir():
        file.unlink()
    assert load(path=folder)[1].targets.tolist() == [1, 1]


def test_odd_images_are_read_and_stray_files_are_skipped(folder):
    red = folder / "train" / "red"
    draw(red / "x-deep.PNG", 0x8000, mode="I;16")
    draw(red / "y" / "grey.png", 9, mode="L")
    for stray in (red / "._0.png", red / "Thumbs.db", folder / "train" / "notes.txt"):
        stray.write_text("not an image")
    assert load(path=folder)[0].pixels[8:, 0, 0].tolist() == [[128] * 3, [9] * 3]


def test_images_are_decoded_once_however_many_ask_at_once(folder, monkeypatch):
    decoded, decode = [], imagefolder._decode
    monkeypatch.setattr(imagefolder, "_decode", lambda *a: decoded.append(a) or decode(*a))
    with ThreadPoolExecutor(4) as threads:
        sizes = list(threads.map(lambda _: len(load(path=folder)[0]), range(4)))
    assert sizes == [8] * 4
    assert len(decoded) == 12 + 1  # the first image is also read for its size


def test_the_cache_notices_each_kind_of_change_and_keeps_one_copy(folder, cache):
    load(path=folder)
    draw(folder / "train/blue/0.png", "white")
    assert load(path=folder)[0].pixels[0].min() == 255
    (folder / "train/blue/0.png").rename(folder / "train/red/9.png")
    assert load(path=folder)[0].targets.tolist() == [0] * 3 + [1] * 5
    (folder / "test/red/0.png").unlink()
    assert len(load(path=folder)[1]) == 3
    assert len(list(cache.rglob("train-pixels.npy"))) == 1


def test_mixed_sizes_need_a_size(folder):
    draw(folder / "test/red/wide.png", "red", (20, 10))
    with pytest.raises(InputError, match=r"wide\.png is 20×10 .* set task\.image_size_px"):
        load(path=folder)
    assert load(path=folder, image_size_px=6)[1].pixels.shape == (5, 6, 6, 3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda root: (root / "train/red/1.png").write_bytes(b""), r"cannot decode .*1\.png"),
        (lambda root: draw(root / "test/green/0.png", "green"), "green has no images under train"),
        (lambda root: (root / "test").rename(root / "val"), "test is not a folder"),
        (lambda root: (root / "test/red/9.png").symlink_to("gone"), r"cannot read .*9\.png"),
    ],
)
def test_a_wrong_folder_is_refused_and_nothing_is_cached(folder, cache, spoil, message):
    spoil(folder)
    with pytest.raises(InputError, match=message):
        load(path=folder)
    assert not list(cache.rglob("*.npy"))


def test_a_damaged_or_unwritable_cache_is_named(folder, cache, monkeypatch):
    load(path=folder)
    pixels = next(cache.rglob("train-pixels.npy"))
    pixels.write_bytes(pixels.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged; delete"):
        load(path=folder)
    monkeypatch.setenv("HFLBED_CACHE", str(pixels))
    with pytest.raises(InputError, match="set HFLBED_CACHE"):
        load(path=folder)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("cifar10", "cifar-10-python.tar.gz"),
        ("mnist", "t10k-labels-idx1-ubyte.gz"),
        ("fashion-mnist", "train-images-idx3-ubyte.gz"),
    ],
)
def test_with_no_network_the_message_says_which_files_go_where(name, file, cache):
    with pytest.raises(InputError, match=f"no route.*{file}") as caught:
        load(name)
    assert str(cache / "downloads" / name) in str(caught.value)


def test_mnist_is_downloaded_once_and_checked(web, cache):
    images = np.array([0x803, 2, 28, 28], ">u4").tobytes() + bytes([1] * 784 + [2] * 784)
    labels = np.array([0x801, 2], ">u4").tobytes() + bytes([7, 3])
    for file, _ in datasets.MNIST.resources:
        web[file] = gzip.compress(images if "images" in file else labels)
    load("mnist")
    web.clear()
    train, _ = load("mnist")
    assert (train.pixels[:, 27, 27, 0].tolist(), train.targets.tolist()) == ([1, 2], [7, 3])
    folder = cache / "downloads" / "mnist"
    assert len(load("mnist", path=folder)[1]) == 2
    for wrong in (b"", b"<html>", gzip.compress(labels), gzip.compress(images[:-1])):
        (folder / "t10k-images-idx3-ubyte.gz").write_bytes(wrong)
        with pytest.raises(InputError, match=r"cannot read .*t10k-images"):
            load("mnist", path=folder)


def test_a_download_with_the_wrong_checksum_is_not_kept(monkeypatch, tmp_path):
    (tmp_path / "served").write_bytes(b"data")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    monkeypatch.setattr(datasets.utils, "download_url", REAL_DOWNLOAD)
    monkeypatch.setenv("no_proxy", "*")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        urls = [f"http://127.0.0.1:{server.server_port}/{name}" for name in ("gone", "served")]
        failures = [
            published._download(published._Original("", md5(data), urls), tmp_path / data.decode())
            for data in (b"data", b"other")
        ]
        server.shutdown()
    assert failures[0] is None and (tmp_path / "data").read_bytes() == b"data"
    assert "corrupted" in failures[1] and not (tmp_path / "other").exists()


def test_cifar10_is_read_from_its_archive(web, monkeypatch):
    planes = np.repeat(np.array([[10, 20, 30]], "uint8"), 1024, axis=1)
    batch = pickle.dumps({"data": planes, "labels": [4], "label_names": ["any"]})
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        member = tarfile.TarInfo(f"{datasets.CIFAR10.base_folder}/batch")
        member.size = len(batch)
        tar.addfile(member, io.BytesIO(batch))
    web[datasets.CIFAR10.filename] = archive.getvalue()
    with pytest.raises(InputError, match="checksum differs"):
        load("cifar10")
    for key, value in {
        "tgz_md5": md5(archive.getvalue()),
        "train_list": [["batch", md5(batch)]] * 2,
        "test_list": [["batch", md5(batch)]],
        "meta": {"filename": "batch", "key": "label_names", "md5": md5(batch)},
    }.items():
        monkeypatch.setattr(datasets.CIFAR10, key, value)
    train, test = load("cifar10")
    assert (train.pixels[1, 5, 9].tolist(), test.targets.tolist()) == ([10, 20, 30], [4])


@pytest.mark.skipif(not DEBIAN.is_dir(), reason="needs Debian's dataset-fashion-mnist")
def test_fashion_mnist_learns_from_the_real_files(federation):
    run = federation({"name": "fashion-mnist", "path": str(DEBIAN), "steps": 60}, 1)
    assert run.samples[0] == 60_000
    assert run.run()["accuracy"] > 0.6
