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


def run(
    scenario: Scenario | str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
) -> Run:
    """Run a scenario on this machine, write its report, and return the results.

    `scenario` is a Scenario or whatever `load_scenario` takes. `out` is the run folder, by default
    a new one under ./runs. With `resume`, the run in `out` continues after its last round.
    """
    if resume and out is None:
        raise InputError("resume=True needs out, the folder of the run to continue")
    label = Path(scenario).stem if isinstance(scenario, str | os.PathLike) else "run"
    if isinstance(scenario, str | os.PathLike | Mapping):
        scenario = load_scenario(scenario)
    elif not isinstance(scenario, Scenario):
        raise InputError(
            f"run takes a Scenario, a mapping, a file or a name, not {type(scenario).__name__}"
        )
    folder = launch(scenario, None if out is None else Path(out).expanduser(), label, resume=resume)
    write_report([folder], folder / "report.html")
    return read_run(folder)


def launch(
    scenario: Scenario,
    out: Path | None,
    label: str,
    *,
    resume: bool,
    on_event: Listener | None = None,
    on_round: Listener | None = None,
) -> Path:
    """Run into `out`, or a new folder named after `label`, and return that folder."""
    preflight(scenario)
    folder = out or fresh_path(label)
    run_local(scenario, folder, resume=resume, on_event=on_event, on_round=on_round)
    return folder
