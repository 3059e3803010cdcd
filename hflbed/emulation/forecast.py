"""The round times to expect from a scenario, if the planner knew the truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from hflbed.emulation.conditions import ClientConditions
from hflbed.emulation.truth import UPLOAD_FRACTION, true_instance
from hflbed.scenario import Radio, Scenario
from hflbed.scenario.values import change_rounds
from hflbed.scheduling import plan
from hflbed.seeds import random_stream

_MOST_SAMPLES = 30
_MOST_LINKS_PLANNED = 20_000


@dataclass(frozen=True)
class Phase:
    """Rounds between two changes of the settings. With too few clients, `round_s` is empty."""

    rounds: range
    clients: int
    edges: int
    round_s: tuple[float, ...]  # of the phase's first rounds; one stands for all if none differ

    @property
    def total_s(self) -> float:
        return fmean(self.round_s) * len(self.rounds) if self.round_s else 0.0


def forecast(scenario: Scenario, model_bytes: int) -> Iterator[Phase]:
    """Plan each phase on the true values, and time the plan on the emulated links."""
    samples = 1
    if _varies(scenario):
        links = len(scenario.clients) * len(scenario.edges)
        samples = max(1, min(_MOST_SAMPLES, _MOST_LINKS_PLANNED // links))
    elapsed_s = 0.0
    for first, end in pairwise([*_phase_starts(scenario), scenario.rounds + 1]):
        live = _live_part(scenario, first)
        times_s: list[float] = []
        if len(live.clients) >= scenario.min_updates:
            for round in range(first, min(end, first + samples)):
                clock_s = elapsed_s + sum(times_s)
                times_s.append(_round_s(_draw(live, scenario, round), round, model_bytes, clock_s))
        phase = Phase(range(first, end), len(live.clients), len(live.edges), tuple(times_s))
        elapsed_s += phase.total_s
        yield phase


def _varies(scenario: Scenario) -> bool:
    return (
        scenario.sampled_count < len(scenario.clients)
        or (scenario.radio or Radio()).fading != "none"
        or any(edge.backbone_jitter_s for edge in scenario.edges)
        or any(client.uplink_trace or client.waypoints for client in scenario.clients)
    )


def _phase_starts(scenario: Scenario) -> list[int]:
    starts = {1, *(fault.round for fault in scenario.faults)}
    for part in (*scenario.edges, *scenario.clients, scenario.radio or Radio()):
        starts.update(change_rounds(vars(part)))
    return sorted(start for start in starts if start <= scenario.rounds)


def _live_part(scenario: Scenario, round: int) -> Scenario:
    """Leave out the nodes that are down, and the clients that reach no edge that is up."""
    latest = {fault.node: fault.action for fault in scenario.faults if fault.round <= round}
    down = {node for node, action in latest.items() if action != "return"}
    edges = tuple(edge for edge in scenario.edges if edge.name not in down)
    clients = tuple(
        client
        for client in scenario.clients
        if client.name not in down and any(client.reaches(edge.name, round) for edge in edges)
    )
    return scenario.model_copy(update={"edges": edges, "clients": clients})


def _draw(live: Scenario, scenario: Scenario, round: int) -> Scenario:
    """Draw the clients that the cloud will draw."""
    names = {client.name for client in live.clients}
    ranking = random_stream(scenario.seed, "sample", round).permutation(len(scenario.clients))
    drawn = [index for index in ranking if scenario.clients[index].name in names]
    clients = tuple(scenario.clients[index] for index in sorted(drawn[: scenario.sampled_count]))
    return live.model_copy(update={"clients": clients})


def _round_s(scenario: Scenario, round: int, model_bytes: int, clock_s: float) -> float:
    """Time a round on the links themselves: β/θ is not exact where rates vary or are Shannon's."""
    instance = true_instance(scenario, round=round, model_bytes=model_bytes, clock_s=clock_s)
    select = scenario.select and min(scenario.select, len(scenario.clients))
    chosen = plan(instance, scenario.policy, select=select, **scenario.policy_options)
    uploads = [
        (ClientConditions(scenario, client), index, share)
        for client, index, share in zip(
            scenario.clients, chosen.association, chosen.shares, strict=True
        )
        if index is not None and share is not None
    ]
    upload_bytes = model_bytes * UPLOAD_FRACTION[scenario.upload_format]
    gathered_s = {index: 0.0 for _, index, _ in uploads}
    for _ in range(scenario.edge_rounds):
        started_s = dict(gathered_s)
        for conditions, index, share in uploads:
            edge = scenario.edges[index].name
            now_s = started_s[index] + conditions.ready_s(edge, round, model_bytes)
            uplink = conditions.uplink(
                edge, round=round, clock_s=clock_s + now_s, share=share, model_bytes=model_bytes
            )
            now_s += uplink.seconds_for(upload_bytes) if uplink else 0.0
            gathered_s[index] = max(gathered_s[index], now_s)
    return max(done_s + float(instance.backbone_s[index]) for index, done_s in gathered_s.items())
