"""A sweep's folder: sweep.csv, and the figures of latency and load."""

import csv
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hflbed.errors import InputError
from hflbed.experiments.sweep import Point
from hflbed.experiments.sweep_values import is_numeric
from hflbed.files import writing
from hflbed.names import file_stem
from hflbed.report.export.figures import FORMATS, add_legend, figure, shorten
from hflbed.report.palette import PHASE_COLOURS, group_colour

_FILES = ("sweep.csv", *(f"{stem}.{suffix}" for stem in ("latency", "load") for suffix in FORMATS))
# Policies often tie, and hollow markers of different shapes show through each other.
_MARKERS = "os^xDv+<>*"


def choose_folder(out: Path | None, source: str) -> Path:
    """`out` if a sweep would replace nothing there, or else a new folder under sweeps/."""
    if out is None:
        stem = file_stem(Path(source).stem)
        folders = (Path("sweeps", f"{stem}-{number}") for number in count(1))
        out = next(folder for folder in folders if not folder.exists())
    with writing(out):
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"cannot write {out}: {nearest} is a file, not a folder")
        for name in _FILES:
            if (out / name).exists() or (out / name).is_symlink():
                raise InputError(f"{out / name} already exists; choose another folder with --out")
    return out


def write_sweep(folder: Path, key: str, points: Sequence[Point]) -> None:
    """Write the table and both figures."""
    edges = list(dict.fromkeys(edge for point in points for edge in point.clients_by_edge))
    # The paper plots the load of the edge whose backbone it varies.
    varied = max((e for e in edges if key.startswith(f"edges.{e}.")), key=len, default=None)

    def load(point: Point) -> int:
        loads = point.clients_by_edge
        return max(loads.values()) if varied is None else loads.get(varied, 0)

    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        _write_table(folder / "sweep.csv", key, edges, points)
        with figure(folder / "latency") as axes:
            _draw(axes, key, points, lambda point: point.plan.latency_s)
            axes.set_ylabel("round latency in the model (s)")
        with figure(folder / "load") as axes:
            _draw(axes, key, points, load)
            axes.set_ylabel(f"clients on {shorten(varied or 'the fullest edge')}")
            axes.yaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))


def _write_table(file: Path, key: str, edges: list[str], points: Sequence[Point]) -> None:
    with file.open("x", encoding="utf-8", newline="") as stream:
        table = csv.writer(stream)
        outcome = ["latency_s", "lower_bound_s", "proven_optimal"]
        table.writerow([key, "policy", *outcome, "solve_s", *(f"clients_on_{e}" for e in edges)])
        for point in points:
            table.writerow(
                [
                    point.value,
                    point.policy,
                    *(getattr(point.plan, name) for name in outcome),
                    point.solve_s,
                    *map(point.clients_by_edge.get, edges),
                ]
            )


def _draw(axes: Axes, key: str, points: Sequence[Point], height: Callable[[Point], float]) -> None:
    values = list(dict.fromkeys(point.value for point in points))
    if all(map(is_numeric, values)):
        place = {value: float(value) for value in values}
    else:
        place = {value: index for index, value in enumerate(values)}
        axes.set_xticks(range(len(values)), map(shorten, values))
    entries: list[tuple[Artist, str]] = []
    for index, policy in enumerate(dict.fromkeys(point.policy for point in points)):
        line = sorted((place[p.value], height(p)) for p in points if p.policy == policy)
        (drawn,) = axes.plot(
            [x for x, _ in line],
            [y for _, y in line],
            color=group_colour(index),
            marker=_MARKERS[index % len(_MARKERS)],
            markevery=max(1, len(line) // 20),
            markerfacecolor="none",
            markersize=4,
            markeredgewidth=0.8,
            linewidth=1,
            clip_on=False,
        )
        entries.append((drawn, policy))
    axes.set_xlabel(key)
    axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
    axes.grid(axis="y", color=PHASE_COLOURS["wait"], linewidth=0.6)
    longest = max(len(shorten(label)) for _, label in entries)
    add_legend(axes, entries, columns=max(1, 76 // (longest + 6)))
