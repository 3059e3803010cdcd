"""`hflbed check`: whether a scenario will run, for how long, and in how much memory."""

from statistics import fmean
from typing import TYPE_CHECKING

from hflbed.cli.options import ScenarioArgument, SetOption

if TYPE_CHECKING:
    from hflbed.emulation.forecast import Phase
    from hflbed.scenario import Scenario

_MIB = 2**20


def check(scenario: ScenarioArgument, overrides: SetOption = None) -> None:
    """Validate a scenario, and tell the expected round time and memory."""
    import psutil

    from hflbed.emulation.forecast import forecast
    from hflbed.emulation.trace import open_traces
    from hflbed.learning.roles import model_bytes
    from hflbed.scenario import load_scenario
    from hflbed.scheduling.planner import load_policy

    loaded = load_scenario(scenario, overrides or ())
    traces = open_traces(loaded)
    load_policy(loaded.policy, loaded.policy_options)
    nbytes = model_bytes(loaded)
    phases = list(forecast(loaded, nbytes))
    memory_bytes, free_bytes = _memory_bytes(loaded, nbytes), psutil.virtual_memory().available

    print(f"{scenario} is valid.")
    _row("Nodes", f"{_count(len(loaded.clients), 'client')}, {_count(len(loaded.edges), 'edge')}")
    _row("Policy", loaded.policy)
    _row("Task", f"{loaded.task.name}, with a model of {_size(nbytes)}")
    for path, trace in traces.items():
        mbps = trace.mean_bytes_per_s * 8 / 1e6
        _row("Trace", f"{path}: mean {mbps:.3g} Mbit/s, repeats after {trace.times_s[-1]:.4g} s")
    for phase in phases:
        _row(_label(phase), _describe(phase, loaded))
    _row("All rounds", f"{_duration(sum(phase.total_s for phase in phases))}, after start-up")
    _row("Memory", f"roughly {_size(memory_bytes)} on one host; {_size(free_bytes)} is free here")

    if loaded.task.name != "payload" and any(c.compute_s is None for c in loaded.clients):
        print("Note: these times leave out real training, for clients that have no compute_s.")
    if any(client.uplink_key is None for client in loaded.clients):
        print("Note: these times leave out uploads over real links.")
    if any(fault.action == "freeze" and fault.round <= loaded.rounds for fault in loaded.faults):
        wait = _duration(loaded.liveness_timeout_s)
        print(f"Note: a round in which a node freezes may wait up to {wait} for it.")
    longest_s = max((seconds for phase in phases for seconds in phase.round_s), default=0.0)
    if loaded.round_timeout_s and longest_s > loaded.round_timeout_s:
        print(f"Warning: a round of {_duration(longest_s)} would overrun round_timeout_s.")
    if memory_bytes > free_bytes:
        print("Warning: that is more memory than is free; use fewer clients, or deploy.")


def _memory_bytes(scenario: "Scenario", model_bytes: int) -> int:
    """Each process's own memory plus its copies of the model, without data or activations."""
    # Rounded up from the proportional set sizes of local runs. Clients share what the fork
    # server imported, but not what a user's task imports.
    shared_mib, client_mib, client_copies = 600, 100 if scenario.task.is_users else 40, 6
    if scenario.task.name == "payload":
        shared_mib, client_mib, client_copies = 150, 25, 2
    # An edge and the cloud each hold a float64 sum, as well as the models in transit.
    servers = (len(scenario.edges) + 1) * (30 * _MIB + 4 * model_bytes)
    clients = len(scenario.clients) * (client_mib * _MIB + client_copies * model_bytes)
    return shared_mib * _MIB + servers + clients


def _label(phase: "Phase") -> str:
    first, last = phase.rounds[0], phase.rounds[-1]
    return f"Round {first}" if first == last else f"Rounds {first}-{last}"


def _describe(phase: "Phase", scenario: "Scenario") -> str:
    if not phase.round_s:
        left = _count(phase.clients, "client")
        return (
            f"the run would fail: {left} can take part, and min_updates is {scenario.min_updates}"
        )
    text = _duration(fmean(phase.round_s))
    if len(phase.rounds) > 1:
        text += " each"
    if (least := _duration(min(phase.round_s))) != (most := _duration(max(phase.round_s))):
        text += f" on average, from {least} to {most}"
        if len(phase.round_s) < len(phase.rounds):
            text += f" in the first {len(phase.round_s)}"
    if (phase.clients, phase.edges) != (len(scenario.clients), len(scenario.edges)):
        text += f", with {_count(phase.clients, 'client')} and {_count(phase.edges, 'edge')}"
    return text


def _row(label: str, text: str) -> None:
    print(f"  {label:<13} {text}")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _duration(seconds: float) -> str:
    if seconds >= 10_000:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def _size(nbytes: int) -> str:
    unit, scale = next(
        pair
        for pair in (("GiB", 2**30), ("MiB", _MIB), ("KiB", 2**10), ("B", 1))
        if nbytes >= pair[1]
    )
    return f"{nbytes / scale:,.{int(nbytes < 100 * scale)}f} {unit}"
