"""hflbed run."""

from pathlib import Path
from typing import Annotated

import typer

from hflbed.cli.options import ResumeOption, SetOption
from hflbed.errors import InputError


def run(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A scenario file or a built-in's name. By default demo, or the resumed run's own.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run folder. By default a new one under ./runs."),
    ] = None,
    overrides: SetOption = None,
    resume: ResumeOption = False,
) -> None:
    """Run a scenario on this machine, with a process for the cloud and each edge and client."""
    from hflbed.cli.display import Display
    from hflbed.experiments.run import launch
    from hflbed.records.folder import RunFolder
    from hflbed.report.page.html import write_report
    from hflbed.scenario import load_scenario

    if resume and out is None:
        raise InputError("--resume needs --out DIR, the folder of the run to continue")
    if out and resume and scenario is None:
        loaded = load_scenario(RunFolder(out).read_info()["scenario"], overrides or ())
    else:
        loaded = load_scenario(scenario or "demo", overrides or ())
    label = Path(scenario or "demo").stem
    with Display(loaded) as display:
        out = launch(
            loaded, out, label, resume=resume, on_event=display.event, on_round=display.round
        )
    display.say(f"Results: {out}")
    display.say(f"Report:  {write_report([out], out / 'report.html')}")
