"""hflbed run and hflbed simulate."""

from pathlib import Path
from typing import Annotated

import typer

from hflbed.cli.options import ResumeOption, SetOption
from hflbed.errors import InputError

Source = Annotated[
    str | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A scenario file or a built-in's name. By default demo, or the resumed run's own.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The run folder. By default a new one under ./runs."),
]


def run(
    scenario: Source = None,
    out: Out = None,
    overrides: SetOption = None,
    resume: ResumeOption = False,
) -> None:
    """Run a scenario live, in processes on this machine."""
    _launch(scenario, out, overrides or [], resume=resume, simulated=False)


def simulate(
    scenario: Source = None,
    out: Out = None,
    overrides: SetOption = None,
    resume: ResumeOption = False,
) -> None:
    """Run a scenario on a virtual clock, with real training."""
    _launch(scenario, out, overrides or [], resume=resume, simulated=True)


def _launch(
    scenario: str | None, out: Path | None, overrides: list[str], *, resume: bool, simulated: bool
) -> None:
    from hflbed.experiments.display import Display
    from hflbed.experiments.run import launch
    from hflbed.records.folder import RunFolder
    from hflbed.scenario import load_scenario

    if resume and out is None:
        raise InputError("--resume needs --out DIR, the folder of the run to continue")
    if out and resume and scenario is None:
        loaded = load_scenario(RunFolder(out).read_info()["scenario"], overrides)
    else:
        loaded = load_scenario(scenario or "demo", overrides)
    label = Path(scenario or "demo").stem
    launch(
        loaded, out, label, Display(loaded, simulated=simulated), resume=resume, simulated=simulated
    )
