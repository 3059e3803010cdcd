"""Carries out a node's scripted faults, with real signals, when the cloud cues them."""

import asyncio
import queue
import threading
from contextlib import suppress

from hflbed.deploy.cues import has_faults, obey_cues
from hflbed.deploy.processes import Exits, Processes
from hflbed.deploy.specs import NodeSpec
from hflbed.errors import RunError
from hflbed.scenario import Scenario
from hflbed.transport.wire.grpc import GrpcWire

STOP_TIMEOUT_S = 5.0


class Supervisors:
    """A thread that listens for the cues of some nodes, until the run or the block ends."""

    def __init__(self, scenario: Scenario, nodes: list[tuple[NodeSpec, Processes]]) -> None:
        self._scenario = scenario
        self._nodes = [node for node in nodes if has_faults(scenario, node[0].name)]
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self.failure: RunError | None = None

    def __enter__(self) -> "Supervisors":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._thread.join(STOP_TIMEOUT_S)

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    async def _serve(self) -> None:
        tasks = {asyncio.create_task(self._supervise(*node)) for node in self._nodes}
        while tasks and not self._leaving.is_set():
            _, tasks = await asyncio.wait(tasks, timeout=0.1)

    async def _supervise(self, spec: NodeSpec, processes: Processes) -> None:
        async def act(action: str) -> None:
            await asyncio.to_thread(processes.act, spec.name, action)

        wire = GrpcWire(spec.security, self._scenario.liveness_timeout_s)
        try:
            await obey_cues(self._scenario, wire, str(spec.cloud), act)
        except RunError as error:
            self.failure = error


def supervise(scenario: Scenario, spec: NodeSpec) -> int:
    """Run one node in a child process that its faults can strike, and return its exit status."""
    exits: Exits = queue.Queue()
    with Processes(scenario, [spec.security.identity.role], exits) as processes:
        processes.start(spec, None)
        with Supervisors(scenario, [(spec, processes)]) as supervisors:
            while not supervisors.finished:
                with suppress(queue.Empty):
                    status = exits.get(timeout=0.1).status
                    return status if status >= 0 else 1
    if supervisors.failure:
        raise supervisors.failure
    return 0
