"""From estimates to a plan. No I/O: the policy sees nothing but what was measured."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from hflbed import scheduling
from hflbed.cloud.measuring.estimates import Estimates
from hflbed.cloud.settings import CloudSettings
from hflbed.seeds import random_stream


@dataclass(frozen=True)
class PlannerInput:
    """The planner's input, with the names that its rows and columns stand for."""

    clients: list[str]
    edges: list[str]
    compute_s: list[float]
    upload_s: list[list[float | None]]
    backbone_s: list[float]

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(frozen=True)
class RoundPlan:
    problem: PlannerInput
    shares: dict[str, dict[str, float]]  # by edge, then client; an idle edge is left out
    predicted_s: float
    lower_bound_s: float | None
    unproven: bool  # the exact policy ran out of time


def sample_clients(settings: CloudSettings, round_: int, available: Collection[str]) -> list[str]:
    """This round's fraction of the clients, in the scenario's order.

    The draw ranks all clients, so one that is away changes only who takes its place.
    """
    names = settings.clients
    ranking = random_stream(settings.seed, "sample", round_).permutation(len(names))
    chosen = [index for index in ranking if names[index] in available][: settings.sampled_count]
    return [names[index] for index in sorted(chosen)]


def planner_input(
    estimates: Estimates,
    clients: list[str],
    edges: list[str],
    reach: Mapping[str, Collection[str]],
    edge_rounds: int,
) -> PlannerInput:
    """Each edge round repeats the training and the upload, but not the backbone."""
    return PlannerInput(
        clients,
        edges,
        [edge_rounds * estimates.compute[client].value for client in clients],
        [
            [
                edge_rounds * estimates.upload[client][edge].value
                if edge in reach[client]
                else None
                for edge in edges
            ]
            for client in clients
        ],
        [estimates.backbone[edge].value + estimates.download[edge].value for edge in edges],
    )


def solve(
    problem: PlannerInput, policy: str, options: Mapping[str, Any], select: int | None
) -> RoundPlan:
    instance = scheduling.Instance(problem.compute_s, problem.upload_s, problem.backbone_s)
    select = select and min(select, len(problem.clients))
    plan = scheduling.plan(instance, policy, select=select, **options)
    shares: dict[str, dict[str, float]] = {}
    for client, edge, share in zip(problem.clients, plan.association, plan.shares, strict=True):
        if edge is not None and share is not None:
            shares.setdefault(problem.edges[edge], {})[client] = share
    return RoundPlan(
        problem, shares, plan.latency_s, plan.lower_bound_s, plan.proven_optimal is False
    )
