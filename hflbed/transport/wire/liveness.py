"""Notices frozen peers. A peer is alive for as long as any of its bytes arrive.

gRPC's own threads send pings and answer them, so a busy process is never silent. But gRPC gives a
ping up even while data is arriving, and on a full link the answer waits behind that data. So where
the kernel tells when a socket last received anything, that decides instead.
"""

import os
import socket
import stat
import struct
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

# Fractions of liveness_timeout_s: between pings, and then until a silent peer is given up.
PING_INTERVAL, PING_PATIENCE = 0.25, 0.65
_DESCRIPTORS = Path("/proc/self/fd")
_LAST_DATA_RECEIVED = struct.Struct("52xI")  # in Linux's tcp_info, as milliseconds ago
_KERNEL_TELLS = sys.platform == "linux" and _DESCRIPTORS.is_dir()
_BACKSTOP = 40  # times liveness_timeout_s, after which gRPC gives a ping up all the same


def ping_options(timeout_s: float) -> list[tuple[str, int | str]]:
    patience_ms = min(
        int(timeout_s * 1000 * (_BACKSTOP if _KERNEL_TELLS else PING_PATIENCE)), 2**30
    )
    return [
        ("grpc.keepalive_time_ms", int(timeout_s * 1000 * PING_INTERVAL)),
        ("grpc.keepalive_timeout_ms", patience_ms),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.ping_timeout_ms", patience_ms),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.max_ping_strikes", 0),
    ]


class Watchdog:
    """Shuts down this process's silent connections, on the ports that it is told are ours."""

    def __init__(self, timeout_s: float) -> None:
        self.served_ports: set[int] = set()
        self.dialled_ports: set[int] = set()
        self._limit_s = timeout_s * (PING_INTERVAL + PING_PATIENCE)
        if _KERNEL_TELLS:
            threading.Thread(target=self._watch, name="liveness", daemon=True).start()

    def _watch(self) -> None:
        while True:
            started = time.monotonic()
            longest_s = max(self._check(int(entry.name)) for entry in _DESCRIPTORS.iterdir())
            time.sleep(max(0.05, started + self._limit_s - longest_s - time.monotonic()))

    def _check(self, descriptor: int) -> float:
        """Return for how long a connection that stays open has been silent."""
        with suppress(OSError, struct.error):  # it has been closed meanwhile, or is not TCP
            if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                return 0.0
            # A copy, so that the number cannot come to mean another connection.
            with socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM) as copy:
                info = copy.getsockopt(
                    socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.size
                )
                if (
                    copy.getpeername()[1] in self.dialled_ports
                    or copy.getsockname()[1] in self.served_ports
                ):
                    silent_s: float = _LAST_DATA_RECEIVED.unpack(info)[0] / 1000
                    if silent_s < self._limit_s:
                        return silent_s
                    copy.shutdown(socket.SHUT_RDWR)
        return 0.0


@cache
def watchdog(timeout_s: float) -> Watchdog:
    """One serves all the nodes of a process."""
    return Watchdog(timeout_s)
