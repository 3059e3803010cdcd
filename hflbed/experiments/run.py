"""One run on this machine, for the command, a script or a notebook."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hflbed.deploy.local.launcher import Listener, run_local
from hflbed.deploy.preflight import preflight
from hflbed.experiments.display import Display
from hflbed.records.folder import fresh_path
from hflbed.records.reader import Record
from hflbed.report.page.html import write_report
from hflbed.report.terminal import Terminal
from hflbed.scenario import Scenario


def launch(
    scenario: Scenario,
    out: Path | None,
    label: str,
    display: Display,
    *,
    resume: bool,
    simulated: bool,
    on_round: Listener | None = None,
) -> Path:
    """Run into `out`, or a new folder named after `label`, and return that folder."""

    def each_round(record: Record) -> None:
        display.round(record)
        if on_round:
            on_round(record)

    preflight(scenario, simulated=simulated)
    folder = out or fresh_path(f"{label}-simulated" if simulated else label)
    with _naming_if_stopped(folder, display.terminal), display:
        run_local(
            scenario,
            folder,
            resume=resume,
            simulated=simulated,
            on_event=display.event,
            on_round=each_round,
        )
    conclude(folder, display.terminal)
    return folder


@contextmanager
def _naming_if_stopped(folder: Path, terminal: Terminal) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if (folder / "run.json").exists():
            terminal.path("Stopped. Finished rounds are kept, to be resumed, in", folder)
        raise


def conclude(folder: Path, terminal: Terminal) -> None:
    """Write the report of a run, however it ended, if it began."""
    if (folder / "run.json").exists():
        terminal.path("Results:", folder)
        terminal.path("Report: ", write_report([folder], folder / "report.html"))
