"""What the cloud's rounds may know of a scenario. No emulated link or speed is here."""

from dataclasses import dataclass, fields
from typing import Any, Literal

from hflbed.scenario import Fault, Scenario
from hflbed.scheduling.shannon import even_share


@dataclass(frozen=True)
class CloudSettings:
    """The nodes by name alone. Every other field is the scenario's own of that name."""

    clients: tuple[str, ...]
    edges: tuple[str, ...]
    rounds: int
    seed: int
    policy: str
    policy_options: dict[str, Any]
    select: int | None
    sampled_count: int
    round_size: int
    estimator: str
    sounding: bool
    edge_rounds: int
    upload_format: Literal["native", "float16", "int8"]
    compute_mode: Literal["live", "staged"]
    staged_at_once: int
    min_updates: int
    retries: int
    round_timeout_s: float | None
    startup_timeout_s: float
    liveness_timeout_s: float
    faults: tuple[Fault, ...]

    @property
    def even_share(self) -> float:
        return even_share(self.round_size, len(self.edges))

    @classmethod
    def of(cls, scenario: Scenario) -> "CloudSettings":
        values = {field.name: getattr(scenario, field.name) for field in fields(cls)}
        for tier in ("clients", "edges"):
            values[tier] = tuple(node.name for node in values[tier])
        return cls(**values)
