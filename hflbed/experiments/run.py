"""One run on this machine, for the command, a script or a notebook."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hflbed.deploy.local.launcher import Listener, run_local
from hflbed.deploy.preflight import preflight
from hflbed.errors import InputError
from hflbed.records.folder import fresh_path
from hflbed.records.reader import Run, read_run
from hflbed.report.page.html import write_report
from hflbed.scenario import Scenario, load_scenario

Source = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def run(
    scenario: Source, out: str | os.PathLike[str] | None = None, *, resume: bool = False
) -> Run:
    """Run a scenario on this machine, write its report, and return the results.

    `scenario` is a Scenario or whatever `load_scenario` takes. `out` is the run folder, by default
    a new one under ./runs. With `resume`, the run in `out` continues after its last round.
    """
    return _run(scenario, out, resume=resume, simulated=False)


def simulate(
    scenario: Source, out: str | os.PathLike[str] | None = None, *, resume: bool = False
) -> Run:
    """Like `run`, but on a virtual clock: the training is real, and the times are simulated."""
    return _run(scenario, out, resume=resume, simulated=True)


def _run(
    scenario: Source, out: str | os.PathLike[str] | None, *, resume: bool, simulated: bool
) -> Run:
    if resume and out is None:
        raise InputError("resume=True needs out, the folder of the run to continue")
    label = Path(scenario).stem if isinstance(scenario, str | os.PathLike) else "run"
    if isinstance(scenario, str | os.PathLike | Mapping):
        scenario = load_scenario(scenario)
    elif not isinstance(scenario, Scenario):
        raise InputError(
            f"{'simulate' if simulated else 'run'} takes a Scenario, a mapping, a file or a name, "
            f"not {type(scenario).__name__}"
        )
    given = None if out is None else Path(out).expanduser()
    folder = launch(scenario, given, label, resume=resume, simulated=simulated)
    write_report([folder], folder / "report.html")
    return read_run(folder)


def launch(
    scenario: Scenario,
    out: Path | None,
    label: str,
    *,
    resume: bool,
    simulated: bool,
    on_event: Listener | None = None,
    on_round: Listener | None = None,
) -> Path:
    """Run into `out`, or a new folder named after `label`, and return that folder."""
    preflight(scenario, simulated=simulated)
    folder = out or fresh_path(f"{label}-simulated" if simulated else label)
    run_local(
        scenario, folder, resume=resume, simulated=simulated, on_event=on_event, on_round=on_round
    )
    return folder
