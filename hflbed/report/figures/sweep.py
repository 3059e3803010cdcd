"""A sweep's figures, from its table."""

import csv
from pathlib import Path

from matplotlib.figure import Figure

from hflbed.errors import InputError
from hflbed.report.figures.canvas import Entries, drawing, whole_numbers
from hflbed.report.figures.look import Look
from hflbed.report.figures.words import axis_label

TABLE, LOAD_PREFIX = "sweep.csv", "clients_on_"


def draw_sweep(kind: str, folder: Path, look: Look) -> Figure:
    try:
        with (folder / TABLE).open(encoding="utf-8", newline="") as stream:
            rows = list(csv.DictReader(stream))
        key = next(iter(rows[0]))
        edges = [name.removeprefix(LOAD_PREFIX) for name in rows[0] if name.startswith(LOAD_PREFIX)]
        # The paper plots the load of the edge whose backbone it varies.
        varied = max((e for e in edges if key.startswith(f"edges.{e}.")), key=len, default=None)
        columns = [LOAD_PREFIX + edge for edge in ([varied] if varied else edges)]
        if kind == "latency":
            columns = ["latency_s"]
        points = [(r["policy"], r[key], max(float(r[c] or 0) for c in columns)) for r in rows]
    except (OSError, ValueError, LookupError, csv.Error) as error:
        raise InputError(f"{folder} holds no readable {TABLE}: {error}") from None

    values = list(dict.fromkeys(value for _, value, _ in points))
    try:
        place, named = {value: float(value) for value in values}, False
    except ValueError:
        place, named = {value: index for index, value in enumerate(values)}, True
    with drawing(look, logs="y" if named else "xy") as canvas:
        entries: Entries = []
        for index, policy in enumerate(dict.fromkeys(policy for policy, _, _ in points)):
            line = sorted((place[value], y) for one, value, y in points if one == policy)
            drawn = canvas.line(index, [x for x, _ in line], [y for _, y in line])
            entries.append((drawn, canvas.name(Path(policy).name, policy)))
        if named:
            canvas.axes.set_xticks(range(len(values)), [canvas.name(v, longest=16) for v in values])
        elif all(x % 1 == 0 for x in place.values()):
            whole_numbers(canvas.axes.xaxis)
        if kind == "latency":
            canvas.label(axis_label(key), "modelled round time (s)")
        else:
            canvas.label(axis_label(key), f"clients on {canvas.name(varied or 'the fullest edge')}")
            whole_numbers(canvas.axes.yaxis)
        canvas.fit_heights()
        canvas.legend(entries)
    return canvas.page
