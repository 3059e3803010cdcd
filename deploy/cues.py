"""A supervisor's side of the scripted faults: it joins the cloud, and acts on its cues."""

from collections.abc import Awaitable, Callable

from hflbed.protos import control_pb2 as control
from hflbed.scenario import Scenario
from hflbed.transport.control.parent import ParentLink
from hflbed.transport.security import CLOUD
from hflbed.transport.wire.interface import Wire


def has_faults(scenario: Scenario, name: str) -> bool:
    return any(fault.node == name for fault in scenario.faults)


async def obey_cues(
    scenario: Scenario, wire: Wire, cloud: str, act: Callable[[str], Awaitable[None]]
) -> None:
    """Pass each crash, freeze and return of the wire's node to `act`, until the run ends."""

    async def obey(order: control.Down) -> control.Up | None:
        if not order.HasField("cue"):
            return None
        await act(order.cue.action)
        return control.Up()

    greeting = control.Hello(supervisor=True)
    link = ParentLink(wire, cloud, CLOUD, scenario.startup_timeout_s)
    await link.serve(greeting, obey, scenario.rejoin_timeout_s)
