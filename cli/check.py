"""`hflbed check`: whether a scenario will run, for how long, and in how much memory."""

from itertools import pairwise
from statistics import fmean
from typing import TYPE_CHECKING

from hflbed.cli.options import ScenarioArgument, SetOption

if TYPE_CHECKING:
    from hflbed.experiments.predict import Prediction, Round
    from hflbed.scenario import Scenario

_MIB = 2**20


def check(scenario: ScenarioArgument, overrides: SetOption = None) -> None:
    """Validate a scenario, and tell the expected round time and memory."""
    import psutil

    from hflbed.deploy.preflight import preflight
    from hflbed.emulation.traces.library import open_traces
    from hflbed.experiments.predict import predict
    from hflbed.learning.roles import model_layout
    from hflbed.learning.strategies.load import held_bytes, load_strategy
    from hflbed.report.wording import ORACLE_MARK
    from hflbed.scenario.load import load_with_notes

    loaded, notes = load_with_notes(scenario, overrides or ())
    preflight(loaded, simulated=True)
    layout = model_layout(loaded)
    held = held_bytes(load_strategy(loaded.strategy), layout, loaded.round_size)
    nbytes, prediction = layout.nbytes(), predict(loaded, layout)
    frozen_bytes = layout.kept.nbytes() if layout.kept else 0
    memory_bytes, free_bytes = (
        _memory_bytes(loaded, nbytes) + held + frozen_bytes * (len(loaded.clients) + 2),
        psutil.virtual_memory().available,
    )

    print(f"{scenario} is valid.")
    _row("Nodes", f"{_count(len(loaded.clients), 'client')}, {_count(len(loaded.edges), 'edge')}")
    _row("Policy", loaded.policy + ORACLE_MARK * (loaded.estimator == "oracle"))
    _row("Task", f"{loaded.task.name}, with a model of {_size(nbytes)}")
    if frozen_bytes:
        _row("Frozen", f"{_size(frozen_bytes)} more, which each node keeps and never sends")
    if held:
        _row("Strategy", f"{loaded.strategy.name} holds every update: {_size(held)} at the edges")
    for path, trace, _ in open_traces(loaded):
        mbps = trace.mean_bytes_per_s * 8 / 1e6
        _row("Trace", f"{path}: mean {mbps:.3g} Mbit/s, repeats after {trace.times_s[-1]:.4g} s")
    _print_rounds(prediction, loaded)
    _row("Memory", f"roughly {_size(memory_bytes)} on one host; {_size(free_bytes)} is free here")

    for note in filter(None, [*notes, layout.frozen_notice()]):
        print(f"Note: {note}.")
    print("Note: the times are simulated, and leave out the testbed's own overhead.")
    if loaded.task.name != "payload" and loaded.timed_clients:
        print("Note: they leave out real training, for clients with no compute_s or a slowdown.")
    if loaded.task.partition.kind != "iid":
        print("Note: they take every client to hold some data.")
    if loaded.selection not in ("quickest", "random", "round-robin") or loaded.stop_at_accuracy:
        print("Note: they leave out what depends on learning: losses, labels and accuracy.")
    if any(client.uplink_key is None for client in loaded.clients):
        print("Note: they leave out uploads over real links.")
    if late := sum(round.late for round in prediction.rounds):
        print(f"Warning: {_count(late, 'update')} would overrun round_timeout_s.")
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


def _print_rounds(prediction: "Prediction", scenario: "Scenario") -> None:
    """Give a line for each stretch between two changes of the settings."""
    rounds, done = prediction.rounds, len(prediction.rounds)
    starts = [start for start in scenario.changes() if start <= done]
    for first, end in pairwise([*starts, done + 1]):
        _row(_label(first, end - 1), _describe(rounds[first - 1 : end - 1], scenario))
    total_s = sum(round.seconds for round in rounds)
    if prediction.failure:
        _row(_label(done + 1, done + 1), f"the run would fail: {prediction.failure}")
    elif done < scenario.rounds:
        _row(
            _label(done + 1, scenario.rounds), "left out, to answer quickly; see `hflbed simulate`"
        )
        if total_s:
            _row("All rounds", f"{_duration(total_s / done * scenario.rounds)}, if those are alike")
    else:
        _row("All rounds", f"{_duration(total_s)}, after start-up" if total_s else "unknown")


def _label(first: int, last: int) -> str:
    return f"Round {first}" if first == last else f"Rounds {first}-{last}"


def _describe(rounds: list["Round"], scenario: "Scenario") -> str:
    times_s, last = [round.seconds for round in rounds], rounds[-1]
    if not any(times_s):
        return "unknown: nothing in them is emulated"
    text = _duration(fmean(times_s)) + " each" * (len(rounds) > 1)
    if (least := _duration(min(times_s))) != (most := _duration(max(times_s))):
        text += f" on average, from {least} to {most}; the last {_duration(last.seconds)}"
    if (last.clients, last.edges) != (len(scenario.clients), len(scenario.edges)):
        text += f", with {_count(last.clients, 'client')} and {_count(last.edges, 'edge')}"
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
