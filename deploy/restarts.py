"""Starts again, a few times, the nodes that die on a host which goes on."""

import signal
import socket
from collections import Counter
from dataclasses import replace

from hflbed.deploy.processes import Exit, Processes
from hflbed.deploy.specs import NodeSpec
from hflbed.records.folder import RunFolder

MOST_RESTARTS = 3


class Restarts:
    def __init__(self, nodes: list[tuple[NodeSpec, Processes]], folder: RunFolder) -> None:
        self._nodes = {spec.name: (spec, processes) for spec, processes in nodes}
        self._folder = folder
        self._counts = Counter[str]()

    def restart(self, ended: Exit) -> bool:
        """Only after a signal: a node that ends by itself has said why, and would do so again."""
        name = ended.name
        if ended.status >= 0 or name not in self._nodes or self._counts[name] == MOST_RESTARTS:
            return False
        self._counts[name] += 1
        spec, processes = self._nodes[name]
        who = f"{name} and {len(spec.others)} more" if spec.others else name
        message = (
            f"{who} died on {socket.gethostname()} ({signal.strsignal(-ended.status)}): "
            f"restart {self._counts[name]} of at most {MOST_RESTARTS}"
        )
        print(message, flush=True)
        processes.start(replace(spec, notices=(("restarted", message),)), self._folder.log(name))
        return True
