"""The bar that counts rounds, with the time left."""

from rich import progress
from rich.console import Console


def rounds_bar(console: Console) -> progress.Progress:
    """It is drawn on a terminal only, and is gone when it stops."""
    return progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("rounds,"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=console,
        disable=not console.is_terminal,
        transient=True,
        refresh_per_second=1,  # drawing takes processor time from the rounds being measured
        speed_estimate_period=float("inf"),
    )
