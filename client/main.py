"""The client process: it joins the cloud, and stays connected to every edge that it can reach.

So a change of edge costs no time: whichever edge the plan names sends the next grant.
"""

import asyncio
import logging
import math
from contextlib import suppress
from functools import partial

from hflbed.client.training import ThreadTraining, Training
from hflbed.client.worker import Worker
from hflbed.emulation.conditions import ClientConditions
from hflbed.errors import InputError, RunError, describe_failure
from hflbed.learning.roles import make_trainer, prepare
from hflbed.protos import control_pb2 as control
from hflbed.scenario import Scenario
from hflbed.transport.control.hello import hello
from hflbed.transport.control.parent import ParentLink
from hflbed.transport.security import CLOUD, Identity, Security
from hflbed.transport.wire.grpc import GrpcWire
from hflbed.transport.wire.interface import Wire

log = logging.getLogger(__name__)

REPORT_FAILURE_S = 3.0


def run_client(
    scenario: Scenario, security: Security, cloud: str, *, threads: int, device_slot: int
) -> None:
    name, wire = security.identity.name, GrpcWire(security, scenario.liveness_timeout_s)
    try:
        prepare(scenario)
        trainer = make_trainer(scenario, name, threads=threads, device_slot=device_slot)
        training = ThreadTraining(trainer, name)
    except Exception as error:
        failure = describe_failure(error)
        asyncio.run(_report_failure(scenario, wire, cloud, failure))
        raise (InputError if isinstance(error, InputError) else RunError)(failure) from None

    async def serve() -> None:
        conditions = ClientConditions(scenario, name)
        await Client(scenario, wire, cloud, conditions, training).serve(hello(scenario))

    asyncio.run(serve())


async def _report_failure(scenario: Scenario, wire: Wire, cloud: str, failure: str) -> None:
    """Tell the cloud, if it is there, why this client will not take part."""
    link = ParentLink(wire, cloud, CLOUD)

    async def obey(message: control.Down) -> None:
        if message.HasField("welcome"):
            link.tell(control.Up(failure=failure))

    with suppress(RunError, TimeoutError):
        async with asyncio.timeout(REPORT_FAILURE_S):
            await link.serve(hello(scenario), obey, patience_s=0)


class Client:
    def __init__(
        self,
        scenario: Scenario,
        wire: Wire,
        cloud: str,
        conditions: ClientConditions,
        training: Training,
    ) -> None:
        self._scenario = scenario
        self._wire = wire
        self._training = training
        self._cloud = ParentLink(wire, cloud, CLOUD)
        self._worker = Worker(scenario, wire, conditions, training, self._fail)
        self._attachments: dict[tuple[str, str], asyncio.Task[None]] = {}

    async def serve(self, greeting: control.Hello) -> None:
        greeting.device, greeting.samples = self._training.device, self._training.samples
        greeting.label_counts.update(self._training.label_counts)
        await self._cloud.serve(greeting, self._obey_cloud, self._scenario.rejoin_timeout_s)

    def _fail(self, failure: str) -> None:
        log.error("%s", failure)
        self._cloud.tell(control.Up(failure=failure))

    async def _obey_cloud(self, message: control.Down) -> control.Up | None:
        if message.HasField("trial"):
            return control.Up(work=await self._worker.trial(message.trial))
        if message.HasField("directory"):
            self._follow(message.directory)
        return None

    def _follow(self, directory: control.Directory) -> None:
        wanted = {
            (edge, address)
            for edge, address in directory.edges.items()
            if self._worker.conditions.ever_reaches(edge)
        }
        for key, task in list(self._attachments.items()):
            if key not in wanted or task.done():
                self._attachments.pop(key).cancel()
        for key in sorted(wanted - self._attachments.keys()):
            self._attachments[key] = asyncio.create_task(self._attach(*key))

    async def _attach(self, edge: str, address: str) -> None:
        """Keep dialling an edge for as long as the cloud lists it."""
        link = ParentLink(self._wire, address, Identity("edge", edge))
        greeting = control.Hello(shares_apply=self._worker.conditions.is_shaped(edge))
        try:
            await link.serve(greeting, partial(self._worker.obey, link), math.inf)
        except RunError as error:
            log.warning("%s", error)
