"""Which devices work on this host. A child process finds out, since asking ties one to a GPU."""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from hflbed.errors import InputError

if TYPE_CHECKING:
    from hflbed.scenario import Client, Scenario

SURVEY_TIMEOUT_S = 300.0
FORK = multiprocessing.get_context("fork")


class Survey(NamedTuple):
    free_bytes: dict[str, int | None]  # by GPU that ran a kernel; None where it shares the host's
    faults: dict[str, str]  # by device, or by kind, that is there but does not work


class Found(NamedTuple):
    devices: list[str]
    note: str | None = None  # what was passed over, and why


def find_devices(wanted: str) -> Found:
    """Return the devices that auto, cpu, cuda, cuda:N or mps stands for."""
    if wanted == "cpu":
        return Found(["cpu"])
    working, faults = survey()

    def is_wanted(device: str) -> bool:
        return wanted in ("auto", device, device.partition(":")[0]) or wanted.startswith(
            f"{device}:"
        )

    devices = list(filter(is_wanted, working))
    causes = "; ".join(f"{device}: {faults[device]}" for device in filter(is_wanted, faults))
    if not devices and wanted != "auto":
        present = ", ".join(["cpu", *working])
        raise InputError(
            f"device: {wanted} is not available; this host has {present}"
            + f" ({causes})" * bool(causes)
        )
    devices = devices or ["cpu"]
    return Found(
        devices, (causes and f"device: {wanted} takes {', '.join(devices)} ({causes})") or None
    )


def device_wanted(scenario: "Scenario", client: "Client") -> str:
    if scenario.task.name == "payload":
        return "cpu"
    return client.device or scenario.device


def claim(device: str) -> None:
    """Give this process to one device. Even on a CPU, Adam's step would open a CUDA context."""
    if device == "cpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


@cache
def survey() -> Survey:
    """Processes that are forked after a call need not ask again."""
    import torch  # noqa: F401 (here, so that the child's import is not thrown away)

    helper = ProcessPoolExecutor(1, FORK)
    try:
        found = helper.submit(_survey).result(SURVEY_TIMEOUT_S)
    except (BrokenProcessPool, TimeoutError):  # as Metal does after a fork
        helper.shutdown(wait=False)
        return Survey({}, dict.fromkeys(("cuda", "mps"), "a process that tried it crashed or hung"))
    helper.shutdown()
    return found


def _survey() -> Survey:
    import torch

    found = Survey({}, {})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if caught and not count:  # such as a driver that is too old
        found.faults["cuda"] = _first_line(caught[0].message)
    present = [f"cuda:{index}" for index in range(count)]
    for device in present + ["mps"] * torch.backends.mps.is_available():
        try:
            found.free_bytes[device] = _try_kernel(device)
        except Exception as error:  # such as a card that this build has no kernels for
            found.faults[device] = _first_line(error)
    return found


def _try_kernel(device: str) -> int | None:
    import torch

    square = torch.ones(8, 8, device=device)
    (square @ square).sum().item()
    return None if device == "mps" else torch.cuda.mem_get_info(device)[0]


def _first_line(cause: object) -> str:
    return str(cause).strip().partition("\n")[0][:200]
