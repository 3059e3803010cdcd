"""The figures of a single run: the prediction, and the timeline of one round."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from hflbed.records.reader import Record, Run, column, number
from hflbed.report.export.figures import (
    add_legend,
    figure,
    phase_entries,
    plot_series,
    round_numbers,
    shorten,
    whole_rounds,
)
from hflbed.report.palette import CRITICAL_COLOUR, PHASE_COLOURS
from hflbed.report.statistics.critical_path import (
    CLIENT_PHASES,
    client_phases_s,
    critical_path,
    edge_phases_s,
    edge_rounds,
)
from hflbed.report.statistics.series import Series

_EDGE_PHASES = (None, "other", "backbone", "wait")
_MOST_LABELS = 60


def write_run_figures(run: Run, bounds_s: Series, round_number: int, folder: Path) -> None:
    """Write prediction and timeline."""
    with figure(folder / "prediction") as axes:
        _draw_prediction(axes, run, bounds_s)
    record = run.rounds[round_number - 1]
    rows = min(len(record["clients"]) + len(record["edges"]), _MOST_LABELS)
    with figure(folder / "timeline", width_in=7.0, height_in=1.1 + 0.14 * rows) as axes:
        _draw_timeline(axes, record, edge_rounds(run), _kind(run))


def _kind(run: Run) -> str:
    return "simulated" if run.simulated else "measured"


def _draw_prediction(axes: Axes, run: Run, bounds_s: Series) -> None:
    lines = [
        (_kind(run), column(run.rounds, "measured_s"), PHASE_COLOURS["compute"], "-"),
        ("predicted", column(run.rounds, "predicted_s"), PHASE_COLOURS["upload"], "--"),
        ("lower bound on the estimates", bounds_s, PHASE_COLOURS["backbone"], ":"),
    ]
    entries: list[tuple[Artist, str]] = []
    for label, times_s, colour, dash in lines:
        if any(time_s is not None for time_s in times_s):
            line = plot_series(axes, round_numbers(times_s), times_s, colour, dash)
            if None in times_s:  # a line would suggest values for the rounds in between
                line.set(linestyle="", marker="o")
            entries.append((line, label))
    axes.set(xlabel="round", ylabel="round time (s)", ylim=(0, axes.get_ylim()[1] * 1.03))
    whole_rounds(axes)
    add_legend(axes, entries, columns=3)


def _draw_timeline(axes: Axes, record: Record, repeats: int, kind: str) -> None:
    path = critical_path(record, repeats)
    planned = sum(client.get("edge") is not None for client in record["clients"].values())
    crowded = planned + len(record["edges"]) > _MOST_LABELS
    edge_step = math.ceil(len(record["edges"]) / _MOST_LABELS)
    labels: dict[int, tuple[str, bool]] = {}
    row = 0
    for index, (edge_name, edge) in enumerate(record["edges"].items()):
        members = {n: one for n, one in record["clients"].items() if one.get("edge") == edge_name}
        for name, client in members.items():
            times_s = client_phases_s(client, repeats)
            _draw_bar(axes, row, CLIENT_PHASES, times_s, client.get("status"))
            if name == path.client:
                _outline(axes, row, 0.0, sum(times_s[:3]))
            if not crowded:
                labels[row] = name, False
            row += 1
        if members:
            times_s = edge_phases_s(edge)
            _draw_bar(axes, row, _EDGE_PHASES, times_s, edge.get("status"))
            if edge_name == path.edge:
                _outline(axes, row, times_s[0], sum(times_s[:3]))
            if index % edge_step == 0:
                labels[row] = edge_name, True
            row += 1
    ticks = [shorten(name) for name, _ in labels.values()]
    axes.set_yticks(list(labels), ticks, fontsize=5 if crowded else 7)
    for text, (_, is_edge) in zip(axes.get_yticklabels(), labels.values(), strict=True):
        text.set_fontweight("bold" if is_edge else "normal")
    entries = phase_entries([*CLIENT_PHASES, "backbone"])
    entries.append((Patch(fill=False, edgecolor=CRITICAL_COLOUR), "critical path"))
    for label, key, dash in (("predicted", "predicted_s", "--"), (kind, "measured_s", "-")):
        if (time_s := number(record.get(key))) is not None:
            entries.append((axes.axvline(time_s, color="k", linestyle=dash, linewidth=0.7), label))
    summed = f"; clients' phases summed over {repeats} edge rounds" if repeats > 1 else ""
    axes.set(
        xlabel=f"{kind} seconds since round {record['round']} began{summed}", ylim=(row - 0.3, -0.7)
    )
    axes.set_xlim(left=0)
    add_legend(axes, entries, columns=len(entries))


def _draw_bar(
    axes: Axes, row: int, phases: Sequence[str | None], times_s: list[float], status: object
) -> None:
    spans = [(sum(times_s[:index]), time_s) for index, time_s in enumerate(times_s)]
    colours = [PHASE_COLOURS[phase] if phase else "none" for phase in phases]
    axes.broken_barh(spans, (row - 0.4, 0.8), facecolors=colours, linewidth=0)
    if status != "ok":
        axes.text(sum(times_s), row, f" × {status}", va="center", size=6, color=CRITICAL_COLOUR)


def _outline(axes: Axes, row: int, start_s: float, end_s: float) -> None:
    corner = (start_s, row - 0.4)
    axes.add_patch(Rectangle(corner, end_s - start_s, 0.8, fill=False, ec=CRITICAL_COLOUR, lw=1.2))
