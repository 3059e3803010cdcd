"""The figures that set runs side by side, sized for one column of a paper."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hflbed.report.palette import PHASE_COLOURS, group_colour
from hflbed.report.statistics.critical_path import PATH_PHASES
from hflbed.report.statistics.series import Series
from hflbed.report.statistics.summary import Summary

FORMATS = ("pdf", "png")

_DASHES = ("-", "--", "-.", ":")
_LONGEST_NAME = 32


def write_figures(summary: Summary, folder: Path) -> None:
    """Write round-time, rounds and, if it was measured, accuracy."""
    if not any(row.round_s for row in summary.rows):
        return
    with figure(folder / "round-time", height_in=1.1 + 0.3 * len(summary.rows)) as axes:
        _draw_round_time(axes, summary)
    groups = [row.group.runs for row in summary.rows]
    with figure(folder / "rounds") as axes:
        lines = [[(round_numbers(run.measured_s), run.measured_s) for run in g] for g in groups]
        _draw_lines(axes, summary, lines)
        axes.set(xlabel="round", ylabel=f"{summary.kind} round time (s)")
        whole_rounds(axes)
    if any(row.accuracy for row in summary.rows):
        with figure(folder / "accuracy") as axes:
            lines = [[(run.clock_s, _in_percent(run.accuracy)) for run in g] for g in groups]
            _draw_lines(axes, summary, lines)
            axes.set(xlabel=f"sum of {summary.kind} round times (s)", ylabel="accuracy (%)")
            axes.set_xlim(left=0)


@contextmanager
def figure(stem: Path, *, width_in: float = 4.2, height_in: float = 2.8) -> Iterator[Axes]:
    """Give axes to draw on, then save them in every format. Pyplot's state is left alone."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcParams["text.parse_math"] = False  # a $ in a name is a dollar sign
        matplotlib.rcParams["text.usetex"] = False
        matplotlib.rcParams["axes.formatter.use_mathtext"] = False
        matplotlib.rcParams["pdf.fonttype"] = 42  # publishers refuse the default Type 3 fonts
        matplotlib.rcParams["font.size"] = 8
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        page = Figure(figsize=(width_in, height_in), layout="constrained")
        axes = page.add_subplot()
        axes.spines[["top", "right"]].set_visible(False)
        yield axes
        for suffix in FORMATS:
            page.savefig(stem.with_name(f"{stem.name}.{suffix}"), dpi=220)


def add_legend(axes: Axes, entries: Sequence[tuple[Artist, str]], columns: int) -> None:
    """Put a legend above the axes."""
    legend = axes.figure.legend(
        [handle for handle, _ in entries],
        # Some versions drop an entry whose label starts with "_", so the real ones go in after.
        [str(index) for index in range(len(entries))],
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.4,
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(shorten(label))


def phase_entries(phases: Sequence[str]) -> list[tuple[Artist, str]]:
    """Return the legend entries of a round's phases."""
    return [(Patch(color=PHASE_COLOURS[phase]), phase) for phase in phases]


def plot_series(axes: Axes, xs: Series, ys: Series, colour: str, dash: str = "-") -> Line2D:
    """Join the points that were measured, with dots where they are few."""
    points = [(x, y) for x, y in zip(xs, ys, strict=True) if x is not None and y is not None]
    marker = "o" if len(points) <= 30 else ""
    known_xs, known_ys = [x for x, _ in points], [y for _, y in points]
    return axes.plot(known_xs, known_ys, color=colour, ls=dash, lw=1.1, marker=marker, ms=2)[0]


def round_numbers(values: Series) -> Series:
    """Return 1, 2, … for a series."""
    return list(range(1, len(values) + 1))


def whole_rounds(axes: Axes) -> None:
    """Keep the ticks of a round axis whole."""
    axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True, min_n_ticks=1))


def shorten(name: str) -> str:
    """Fit a name on one short line. Numbered names differ at the end, so cut the middle."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def _draw_round_time(axes: Axes, summary: Summary) -> None:
    for index, row in enumerate(summary.rows):
        if row.round_s is None:
            continue
        start_s = 0.0
        for phase, time_s in zip(PATH_PHASES, row.critical_s, strict=True):
            axes.barh(index, time_s, left=start_s, height=0.65, color=PHASE_COLOURS[phase])
            start_s += time_s
        if row.round_s.margin is not None:
            axes.errorbar(row.round_s.value, index, xerr=row.round_s.margin, c="k", capsize=2, lw=1)
    axes.set_yticks(range(len(summary.rows)), [shorten(row.group.label) for row in summary.rows])
    axes.invert_yaxis()
    axes.set_xlim(left=0)
    intervals = any(row.round_s and row.round_s.margin is not None for row in summary.rows)
    axes.set_xlabel(
        f"mean {summary.kind} round time (s)" + (", with 95% intervals" if intervals else "")
    )
    add_legend(axes, phase_entries(PATH_PHASES), columns=len(PATH_PHASES))


def _draw_lines(axes: Axes, summary: Summary, groups: list[list[tuple[Series, Series]]]) -> None:
    entries: list[tuple[Artist, str]] = []
    for index, (row, lines) in enumerate(zip(summary.rows, groups, strict=True)):
        look = group_colour(index), _DASHES[index % len(_DASHES)]
        drawn = [plot_series(axes, xs, ys, *look) for xs, ys in lines]
        entries.append((drawn[0], row.group.label))
    axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
    axes.grid(axis="y", color=PHASE_COLOURS["wait"], linewidth=0.6)
    longest = max(len(shorten(label)) for _, label in entries)
    add_legend(axes, entries, columns=max(1, math.floor(76 / (longest + 6))))


def _in_percent(values: Series) -> Series:
    return [None if value is None else value * 100 for value in values]
