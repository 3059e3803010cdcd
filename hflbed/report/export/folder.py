"""Fill a folder with the tables and figures of some runs."""

from pathlib import Path

from hflbed.errors import InputError
from hflbed.files import writing
from hflbed.records.reader import read_run
from hflbed.report.export.figures import FORMATS, write_figures
from hflbed.report.export.map_figure import write_map
from hflbed.report.export.run_figures import write_run_figures
from hflbed.report.export.tables import write_tables
from hflbed.report.export.tensorboard import require_tensorboard, write_scalars
from hflbed.report.statistics.bounds import lower_bounds_s
from hflbed.report.statistics.summary import Summary

_MARKER = ".hflbed-export"
_FIGURES = ("round-time", "rounds", "accuracy", "prediction", "timeline", "map")


def check_export(folder: Path) -> None:
    """Refuse a folder that holds anything but an earlier export."""
    with writing(folder):
        if folder.exists() and not (folder / _MARKER).exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty and holds no earlier export: choose another")


def export(
    summary: Summary,
    folder: Path,
    *,
    round_number: int | None = None,
    tensorboard: bool = False,
    bound_budget_s: float,
) -> None:
    """Write CSV tables, PDF and PNG figures and, if asked, TensorBoard events."""
    check_export(folder)
    if tensorboard:
        require_tensorboard()
    _check_round(summary, round_number)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARKER).write_text("hflbed replaces the tables and figures in this folder.\n")
        # A figure that these runs do not have must not survive from other runs.
        for name in _FIGURES:
            for suffix in FORMATS:
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)
        write_tables(summary, folder)
        write_figures(summary, folder)
        if len(summary.runs) == 1 and (run := read_run(summary.runs[0].path)).rounds:
            bounds_s = lower_bounds_s(run, bound_budget_s)
            write_run_figures(run, bounds_s, round_number or len(run.rounds), folder)
            write_map(run, round_number or len(run.rounds), folder)
        if tensorboard:
            names = [run.path.name + "-simulated" * run.simulated for run in summary.runs]
            for index, (name, series) in enumerate(zip(names, summary.runs, strict=True), 1):
                unique = name if names.count(name) == 1 else f"{index}-{name}"
                write_scalars(read_run(series.path), folder / "tensorboard" / unique)


def _check_round(summary: Summary, round_number: int | None) -> None:
    if round_number is None:
        return
    if len(summary.runs) > 1:
        raise InputError("a timeline is exported for a single run: name one run with --round")
    rounds = len(summary.runs[0].measured_s)
    if not 1 <= round_number <= rounds:
        raise InputError(f"there is no round {round_number}: the run has recorded {rounds}")
