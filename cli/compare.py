"""hflbed compare: runs of several policies, and what they differ by."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hflbed.cli.options import ScenarioArgument, SetOption
from hflbed.cli.report import TargetOption
from hflbed.errors import InputError, RunError

if TYPE_CHECKING:
    from hflbed.experiments.compare import Trial

_MOST_REPEATS = 1000


def compare(
    scenario: ScenarioArgument,
    policies: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Names or FILE.py:FUNCTION; the baseline first."),
    ] = None,
    repeats: Annotated[
        int,
        typer.Option(
            metavar="N", help="Runs of each policy, with seed, seed+1, ... Intervals need two."
        ),
    ] = 3,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Default: a new folder in ./runs. Give it again to continue."
        ),
    ] = None,
    overrides: SetOption = None,
    target_accuracy: TargetOption = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Run on a virtual clock, as `hflbed simulate` does.")
    ] = False,
    vary: Annotated[
        str | None,
        typer.Option(
            metavar="KEY=V1,V2,...", help="A key as for --set, and the values to compare."
        ),
    ] = None,
) -> None:
    """Run policies or settings one after another under the same seeds, and compare them."""
    from hflbed.experiments.compare import Comparison, variants_of
    from hflbed.records.folder import fresh_path
    from hflbed.records.reader import check_accuracy
    from hflbed.report.export.folder import check_export
    from hflbed.report.page.html import check_page
    from hflbed.report.publish import publish

    if not 1 <= repeats <= _MOST_REPEATS:
        raise InputError(f"--repeats must be from 1 to {_MOST_REPEATS}, not {repeats}")
    check_accuracy(target_accuracy)
    names = None if policies is None else list(filter(None, map(str.strip, policies.split(","))))
    variants = variants_of(scenario, overrides or (), names, vary, simulated=simulate)
    out = out or fresh_path(f"compare-{Path(scenario).stem}{'-simulated' * simulate}")
    comparison = Comparison(variants, repeats, out, simulated=simulate)
    page, export_dir = out / "report.html", out / "export"
    check_page(page)
    check_export(export_dir)

    trials = comparison.trials
    to_do = [trial for trial in trials if not trial.finished]
    print(
        f"{len(to_do)} of {len(trials)} {'simulated ' * simulate}runs to do, in {out}",
        file=sys.stderr,
    )
    try:
        with _progress(trials) as show:
            for trial in to_do:
                show(trial, None)
                comparison.run(trial, partial(show, trial))
    except (KeyboardInterrupt, RunError):
        again = f"--out {shlex.quote(str(out))}"
        print(f"Finished rounds are kept. To continue, run this with {again}", file=sys.stderr)
        raise
    publish([trial.folder for trial in trials], page, export_dir, target_accuracy=target_accuracy)


@contextmanager
def _progress(
    trials: list["Trial"],
) -> Iterator[Callable[["Trial", dict[str, Any] | None], None]]:
    """Give a function to call as a trial starts (with None) and with each round's record."""
    from rich.console import Console

    from hflbed.cli.progress import rounds_bar
    from hflbed.report.terminal import printable

    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    bar = rounds_bar(console)
    total = sum(trial.scenario.rounds for trial in trials)
    task = bar.add_task("", total=total)

    def show(trial: "Trial", record: dict[str, Any] | None) -> None:
        name = printable(f"Run {trials.index(trial) + 1} of {len(trials)}: {trial.label}")
        before = sum(earlier.scenario.rounds for earlier in trials[: trials.index(trial)])
        done = trial.rounds_done if record is None else record["round"]
        bar.update(task, description=name, completed=before + done)
        if console.is_terminal:
            return
        if record is not None:
            name = f"  round {record['round']}: {record['measured_s']:.3f} s"
            name += ", simulated" if record.get("simulated") else ""
        print(name, file=sys.stderr, flush=True)

    with bar:
        yield show
