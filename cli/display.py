"""What a run shows as it goes: start-up progress, then a line for each round."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text

from hflbed.cli.progress import rounds_bar
from hflbed.report.wording import ORACLE_MARK, unrepeatable

if TYPE_CHECKING:
    from hflbed.scenario import Scenario

NOTABLE_EVENTS = ("left", "fault", "retry", "refused", "warning", "note", "restarted")
BY_DESIGN = ("ok", "not-sampled", "not-selected", "no-data", "cut-off")


class Display:
    """Feed it the lines of events.jsonl and rounds.jsonl. Plain when not on a terminal."""

    def __init__(self, scenario: "Scenario", *, simulated: bool = False) -> None:
        self._simulated = simulated
        self._scenario = scenario
        self._console = Console(highlight=False, soft_wrap=True)
        self._bar = rounds_bar(self._console)
        self._task = self._bar.add_task("Starting the cloud", total=scenario.rounds)
        self._nodes = len(scenario.edges) + len(scenario.clients)
        self._joined: set[str] = set()
        self._warned: set[str] = set()
        self._running = False

    def __enter__(self) -> "Display":
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:  # it would print an empty line
            self._bar.stop()

    def say(self, line: str, style: str = "") -> None:
        self._console.print(Text(line, style))

    def event(self, event: dict[str, Any]) -> None:
        kind, message, scenario = event["kind"], event["message"], self._scenario
        if kind == "listening":
            self._joined.clear()
            self.say(
                f"{'Simulating' if self._simulated else 'Starting'} "
                f"{len(scenario.clients)} clients on {len(scenario.edges)} edges: "
                f"task {scenario.task.name}, policy {scenario.policy}"
                + ORACLE_MARK
                * (scenario.estimator == "oracle")
            )
            self._bar.reset(self._task, completed=event["round"] - 1)
            if self._simulated and scenario.timed_clients:
                self.say(f"  {unrepeatable(len(scenario.timed_clients))}", "yellow")
        elif kind == "joined" and not self._running:
            self._joined.add(event["node"])
            self._bar.update(
                self._task, description=f"{len(self._joined)} of {self._nodes} nodes have joined"
            )
        elif kind == "progress" and not self._running:
            self.say(f"{len(self._joined)} of {self._nodes} nodes have joined; {message}")
            self._bar.update(self._task, description=f"Calibrating, then round {event['round']}")
        elif kind in (*NOTABLE_EVENTS, "joined"):
            self.say(f"  {message}", "yellow")

    def round(self, record: dict[str, Any]) -> None:
        self._running = True
        number, rounds = record["round"], self._scenario.rounds
        clients = record["clients"].values()
        load = Counter(client["edge"] for client in clients if client["status"] == "ok")
        kind = "simulated" if self._simulated else "measured"
        line = Text(f"round {number:>{len(str(rounds))}}/{rounds}  ")
        line.append(f"{kind} {record['measured_s']:6.2f} s  ", "bold")
        line.append(f"predicted {record['predicted_s']:6.2f} s  ")
        if record["accuracy"] is not None:
            line.append(f"accuracy {record['accuracy']:5.1%}  ", "green")
        line.append("  ".join(f"{edge}:{load[edge]}" for edge in record["edges"]), "cyan")
        missing = Counter(c["status"] for c in clients if c["status"] not in BY_DESIGN)
        marks = [f"{count} {status}" for status, count in missing.items()]
        if cut := sum(client["status"] == "cut-off" for client in clients):
            line.append(f"  {cut} cut off")
        marks += dict.fromkeys(warning["kind"] for warning in record["warnings"])
        if marks:
            line.append(f"  ! {', '.join(marks)}", "yellow")
        self._console.print(line)
        self._explain(record)
        self._bar.update(
            self._task,
            description=f"Round {number + 1}" if number < rounds else "Finishing",
            completed=number,
        )

    def _explain(self, record: dict[str, Any]) -> None:
        """Give the cause behind each kind of mark, the first time that it appears."""
        causes = [(w["kind"], w["node"], w["message"]) for w in record["warnings"]]
        causes += [
            (client["status"], name, client["reason"])
            for name, client in record["clients"].items()
            if client["status"] not in BY_DESIGN and client.get("reason")
        ]
        for kind, node, message in causes:
            if kind not in self._warned:
                self._warned.add(kind)
                self.say(f"  {kind}: {node}: {message}", "yellow")
