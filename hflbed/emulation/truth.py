"""A scenario's true values as the latency model's input. The cloud never sees these."""

import math
from collections.abc import Sequence

import numpy as np

from hflbed.emulation.conditions import ClientConditions, EdgeConditions
from hflbed.errors import InputError
from hflbed.scenario import Client, Edge, Scenario
from hflbed.scheduling import Instance
from hflbed.tensors.layout import Layout, Tensor

# Times given in seconds come out the same for any size.
_ANY_LAYOUT = Layout([Tensor("weights", "float32", (1,))])


def needs_layout(scenario: Scenario) -> bool:
    """Whether some time depends on the model's size, or on the size of an upload beside it."""
    if scenario.upload_format != "native":
        return True
    return any(edge.backbone_mbps is not None for edge in scenario.edges) or any(
        client.uplink_key not in (None, "upload_s") or client.downlink_mbps is not None
        for client in scenario.clients
    )


def true_instance(
    scenario: Scenario, *, round: int = 1, layout: Layout | None = None, clock_s: float = 0.0
) -> Instance:
    """Return α, β and d⁽²⁾ in real seconds, for a round that starts at `clock_s`.

    What is not emulated counts as 0. The model has one α for each client, so α includes the
    download from the edge with the client's quickest upload. On a link that varies, β is the
    time of an upload with the whole band that starts when the client has trained.
    """
    if layout is None and needs_layout(scenario):
        raise InputError(
            "a link is a rate, or uploads are narrowed, so times need the model's size"
        )
    layout = layout or _ANY_LAYOUT
    rows = [_client_row(scenario, client, round, layout, clock_s) for client in scenario.clients]
    compute_s, upload_s = zip(*rows, strict=True)
    return Instance(
        scenario.edge_rounds * np.array(compute_s),
        scenario.edge_rounds * np.array(upload_s),
        np.array(
            [
                _backbone_s(scenario, edge, round, layout.nbytes("partial"))
                for edge in scenario.edges
            ]
        ),
    )


def _client_row(
    scenario: Scenario, client: Client, round: int, layout: Layout, clock_s: float
) -> tuple[float, Sequence[float]]:
    conditions = ClientConditions(scenario, client)
    nbytes, upload_bytes = layout.nbytes(), layout.nbytes(scenario.upload_format)
    ready_s, upload_s = [], []
    for edge in scenario.edges:
        ready_s.append(conditions.ready_s(edge.name, round, nbytes))
        if not conditions.reaches(edge.name, round):
            upload_s.append(math.inf)
            continue
        uplink = conditions.uplink(
            edge.name, round=round, clock_s=clock_s + ready_s[-1], share=1.0, model_bytes=nbytes
        )
        upload_s.append(uplink.seconds_for(upload_bytes) if uplink else 0.0)
    if math.isinf(quickest_s := min(upload_s)):
        raise InputError(f"client {client.name!r} reaches no edge in round {round}")
    return ready_s[upload_s.index(quickest_s)], upload_s


def _backbone_s(scenario: Scenario, edge: Edge, round: int, nbytes: int) -> float:
    conditions = EdgeConditions(scenario, edge)
    rate = conditions.backbone_rate(round)
    return conditions.backbone_delay_s(round) + (rate.seconds_for(nbytes) if rate else 0.0)
