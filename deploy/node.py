"""Runs one node in this process, however the process was started."""

import ctypes
import gc
import logging
import os
import platform
import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from hflbed.errors import InputError, describe_failure
from hflbed.records.folder import RunFolder
from hflbed.scenario import Scenario
from hflbed.transport.address import Address
from hflbed.transport.security import Security

log = logging.getLogger(__name__)

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8


@dataclass(frozen=True)
class NodeSpec:
    security: Security
    cloud: Address  # where the cloud listens, or is dialled
    listen: Address | None = None  # for an edge
    advertise: Address | None = None
    folder: RunFolder | None = None  # for the cloud, already claimed
    threads: int = 1
    device_slot: int = 0

    @property
    def name(self) -> str:
        return self.security.identity.name


def client_threads(scenario: Scenario, cores: int, clients_here: int) -> int:
    """Divide a host's cores among the clients that train on it at the same time."""
    at_once = min(clients_here, scenario.sampled_count)
    if scenario.compute_mode == "staged":
        at_once = min(at_once, scenario.staged_at_once)
    return scenario.threads or max(1, cores // max(1, at_once))


def run_node(
    scenario: Scenario, spec: NodeSpec, on_error: Callable[[str], object] | None = None
) -> NoReturn:
    """Run the node to its end, and exit with the command's status."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)
    logging.getLogger("hflbed").setLevel(logging.INFO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    _keep_freed_memory(spec.security.identity.role)
    status = 0
    try:
        _run_role(scenario, spec)
        log.info("the run is finished")
    except KeyboardInterrupt:
        log.info("interrupted")
        status = 130
    except BaseException as error:
        log.error("%s", describe_failure(error))
        if on_error:
            on_error(describe_failure(error))
        status = 2 if isinstance(error, InputError) else 1
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)  # a thread may be deep in training, and cannot be stopped otherwise


def _keep_freed_memory(role: str) -> None:
    """glibc returns large freed blocks to the kernel, so each round would fault them in again."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 16 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 256 << 20)
        if role != "client":  # each of a server's gRPC threads would keep a heap of its own
            libc.mallopt(M_ARENA_MAX, 1)


def _run_role(scenario: Scenario, spec: NodeSpec) -> None:
    security, cloud = spec.security, str(spec.cloud)
    match security.identity.role:
        case "cloud" if spec.folder and spec.folder.simulated:
            from hflbed.deploy.virtual.cluster import run_virtual

            # Thousands of nodes live in this process, and each collection walks through them all.
            gc.set_threshold(50_000, 20, 100)
            run_virtual(scenario, spec.folder, cores=spec.threads)
        case "cloud":
            from hflbed.cloud.main import run_cloud

            assert spec.folder
            run_cloud(scenario, security, spec.cloud, spec.folder, threads=spec.threads)
        case "edge":
            from hflbed.edge.main import run_edge

            assert spec.listen
            run_edge(scenario, security, cloud, spec.listen, spec.advertise)
        case "client":
            from hflbed.client.main import run_client

            run_client(
                scenario, security, cloud, threads=spec.threads, device_slot=spec.device_slot
            )
