import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch

from hflbed.errors import InputError, RunError
from hflbed.learning import placement
from hflbed.learning.placement import find_devices
from hflbed.learning.training import devices


@pytest.fixture
def host(monkeypatch):
    def pretend(gpus=0, mps=False, broken=(), old_driver=False):
        def is_available():
            if old_driver:
                warnings.warn("The NVIDIA driver on your system is too old", stacklevel=1)
            return gpus > 0

        def try_kernel(device):
            if device in broken:
                raise RuntimeError("no kernel image is available\nand much advice")
            return 2**30

        monkeypatch.setattr(torch.cuda, "is_available", is_available)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
        monkeypatch.setattr(placement, "_try_kernel", try_kernel)
        placement.survey.cache_clear()

    yield pretend
    placement.survey.cache_clear()


@pytest.mark.parametrize(
    ("hardware", "wanted", "placed"),
    [
        ({}, "auto", "cpu"),
        ({"mps": True}, "auto", "mps"),
        ({"gpus": 2}, "auto", "cuda:0 cuda:1"),
        ({"gpus": 2}, "cuda", "cuda:0 cuda:1"),
        ({"gpus": 2}, "cuda:1", "cuda:1"),
        ({"gpus": 2}, "cpu", "cpu"),
    ],
)
def test_clients_are_spread_over_the_devices(host, hardware, wanted, placed):
    host(**hardware)
    assert find_devices(wanted) == (placed.split(), None)


@pytest.mark.parametrize(("gpus", "wanted"), [(0, "cuda"), (2, "cuda:2"), (1, "mps")])
def test_a_missing_device_is_refused(host, gpus, wanted):
    host(gpus)
    with pytest.raises(InputError, match=f"{wanted} is not available; this host has cpu"):
        find_devices(wanted)


def test_a_clients_own_device_replaces_the_runs(host, federation):
    host()
    with pytest.raises(InputError, match="cuda is not available"):
        federation({}, device="cuda")
    run = federation({}, device="cuda", clients=[{"name": "c", "device": "cpu"}])
    assert run.trainers[0].device == "cpu"


@pytest.mark.parametrize(
    ("hardware", "taken", "cause"),
    [
        ({"gpus": 1, "broken": ["cuda:0"]}, "cpu", "cuda:0: no kernel image is available"),
        ({"gpus": 2, "broken": ["cuda:0"]}, "cuda:1", "cuda:0: no kernel image is available"),
        ({"old_driver": True}, "cpu", "cuda: The NVIDIA driver on your system is too old"),
    ],
)
def test_auto_says_why_it_passes_a_gpu_over(host, hardware, taken, cause):
    host(**hardware)
    assert find_devices("auto") == ([taken], f"device: auto takes {taken} ({cause})")
    with pytest.raises(InputError, match=cause):
        find_devices("cuda:0")


@pytest.mark.parametrize(
    "error",
    [
        torch.cuda.OutOfMemoryError(),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("cuDNN error: CUDNN_STATUS_NOT_INITIALIZED"),
        RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable"),
    ],
)
def test_a_full_gpu_is_named_with_advice_that_frees_memory(error):
    with (
        pytest.raises(RunError, match=r"cuda:1.*client_processes: 1"),
        devices.explaining_memory(torch.device("cuda:1")),
    ):
        raise error


def test_training_and_evaluation_on_a_pretend_device_match_the_cpu():
    if not hasattr(torch.utils.backend_registration, "_setup_privateuseone_for_python_backend"):
        pytest.skip("this PyTorch cannot pretend")
    script = Path(__file__).with_name("pretend_device.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "alike\n"), done.stderr


WATCHED = """
import os, torch
from hflbed import Task

def note(fact):
    with open(os.environ["HFLBED_TEST_LAB"] + "/facts", "a") as file:
        print(fact, file=file)

def make():
    def step(model, batch, optimizer):
        visible = os.environ["CUDA_VISIBLE_DEVICES"]
        note(f"bad fork {torch.cuda._is_in_bad_fork()}, sees {visible!r}")

    return Task(model=torch.nn.Linear(1, 2), client_data=lambda _: [(0.0, 0)], train_step=step)
"""


@pytest.mark.parametrize("processes", ["each", 1])
def test_nothing_touches_cuda_before_a_fork_and_a_cpu_trainer_sees_no_gpu(lab, processes):
    (lab.folder / "task.py").write_text(WATCHED)
    lab.scenario(rounds=1, task="task.py:make", client_processes=processes)
    lab.run(env={"CUDA_VISIBLE_DEVICES": "99"})
    assert set((lab.folder / "facts").read_text().splitlines()) == {"bad fork False, sees ''"}


@pytest.mark.parametrize("device", ["cuda", "mps"])
def test_digits_learn_on_a_gpu(federation, device):
    if not (torch.cuda if device == "cuda" else torch.backends.mps).is_available():
        pytest.skip(f"there is no {device} device")
    digits = federation({"augmentation": {"shift_px": 1}}, device=device)
    assert digits.trainers[0].device.startswith(device)
    assert digits.run(8)["accuracy"] > 0.7
