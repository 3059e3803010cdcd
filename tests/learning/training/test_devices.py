import pytest
import torch

from hflbed.errors import InputError, RunError
from hflbed.learning.training import devices


@pytest.fixture
def host(monkeypatch):
    def pretend(gpus=0, mps=False):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)

    return pretend


@pytest.mark.parametrize(
    ("hardware", "wanted", "placed"),
    [
        ({}, "auto", "cpu cpu cpu"),
        ({"mps": True}, "auto", "mps mps mps"),
        ({"gpus": 2}, "auto", "cuda:0 cuda:1 cuda:0"),
        ({"gpus": 2}, "cuda", "cuda:0 cuda:1 cuda:0"),
        ({"gpus": 2}, "cuda:1", "cuda:1 cuda:1 cuda:1"),
        ({"gpus": 2}, "cpu", "cpu cpu cpu"),
    ],
)
def test_clients_are_spread_over_the_devices(host, hardware, wanted, placed):
    host(**hardware)
    assert [str(devices.choose_device(wanted, slot)) for slot in range(3)] == placed.split()


@pytest.mark.parametrize(("gpus", "wanted"), [(0, "cuda"), (2, "cuda:2"), (1, "mps")])
def test_a_missing_device_is_refused(host, gpus, wanted):
    host(gpus)
    with pytest.raises(InputError, match=f"{wanted} is not available; this host has cpu"):
        devices.choose_device(wanted, 0)


def test_a_clients_own_device_replaces_the_runs(host, federation):
    host()
    with pytest.raises(InputError, match="cuda is not available"):
        federation({}, device="cuda")
    run = federation({}, device="cuda", clients=[{"name": "c", "device": "cpu"}])
    assert run.trainers[0].device == "cpu"


def test_a_gpu_out_of_memory_names_the_device():
    with (
        pytest.raises(RunError, match="out of memory on cuda:1"),
        devices.explaining_memory(torch.device("cuda:1")),
    ):
        raise torch.cuda.OutOfMemoryError


@pytest.mark.parametrize("device", ["cuda", "mps"])
def test_digits_learn_on_a_gpu(federation, device):
    if not (torch.cuda if device == "cuda" else torch.backends.mps).is_available():
        pytest.skip(f"there is no {device} device")
    digits = federation({"augmentation": {"shift_px": 1}}, device=device)
    assert digits.trainers[0].device.startswith(device)
    assert digits.run(8)["accuracy"] > 0.7
