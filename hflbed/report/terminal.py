"""A summary on the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hflbed.report import wording
from hflbed.report.statistics.summary import Summary


def print_summary(summary: Summary) -> None:
    """Print the table, what its numbers are, and any cautions."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200  # a log or a pipe gets whole lines
    console.print(_table(wording.summary_table(summary)))
    console.print(wording.method(summary), style="dim")
    if costs := wording.cost_table(summary):
        console.print()
        console.print(_table(costs))
    for caution in wording.cautions(summary):
        console.print(f"Note: {printable(caution)}", style="yellow")


def _table(lines: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(lines[0]):
        # Folded, never cut: a number without its last digits would look right.
        table.add_column(heading, justify="right" if index else "left", overflow="fold")
    for line in lines[1:]:
        table.add_row(*(Text(printable(cell)) for cell in line))
    return table


def printable(text: str) -> str:
    """Keep control characters in a name from steering the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
