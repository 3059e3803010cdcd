"""Reads recorded links: Mahimahi traces, and two columns of seconds and Mbit/s."""

import functools
import re
from pathlib import Path

import numpy as np

from hflbed.emulation.capacity import Capacity, Floats
from hflbed.emulation.rate import BYTES_PER_MBIT
from hflbed.errors import InputError
from hflbed.scenario import Scenario
from hflbed.scenario.problem import shown
from hflbed.scenario.values import leaves
from hflbed.textfile import read_text

MAX_BYTES = 64 * 2**20
PACKET_BYTES = 1500

_Row = tuple[int, str]  # a line's number and its text

_STARTS_AS_NUMBER = re.compile(r"""["'\s,;|]*[-+−]?[.,]?[0-9]""")
_OTHER_RATE = r"[kg]i?b(?:it)?s?(?:ps)?|bps|bits?|[kmg]?bytes?|(?-i:MB(?:ps)?|MiB)"
_OTHER_TIME = r"[mµun]s|msecs?|(?:milli|micro|nano)sec\w*|mins?|minutes?|hours?"


def open_traces(scenario: Scenario) -> dict[Path, Capacity]:
    """Read every trace that the scenario names, so that a bad one is refused before a run."""
    paths = (path for client in scenario.clients for path in leaves(client.uplink_trace))
    return {path: read_trace(path) for path in dict.fromkeys(paths)}


def read_trace(path: Path) -> Capacity:
    """Return a trace's capacity. A file is parsed once per process, unless it changes."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return _read(path, status.st_mtime_ns, status.st_size)


@functools.cache
def _read(path: Path, *version: int) -> Capacity:
    lines = read_text(path, max_bytes=MAX_BYTES).split("\n")
    rows = [
        (number, text)
        for number, line in enumerate(lines, start=1)
        if (text := line.partition("#")[0].strip()).strip(",;|\"' \t")
    ]
    first = next((i for i, row in enumerate(rows) if _is_data(row[1])), len(rows))
    header, rows = rows[:first], rows[first:]
    if not rows:
        raise InputError(
            f"{path}: holds no numbers; a trace has milliseconds, or seconds and Mbit/s"
        )
    table = _table(path, rows)
    if header:
        _check_header(path, header[-1], columns=table.shape[1])
    _refuse(
        path, rows, ~(np.isfinite(table) & (table >= 0)).all(axis=1), "is negative or not finite"
    )
    _refuse(path, rows[1:], np.diff(table[:, 0]) < 0, "goes back in time")
    if table.shape[1] == 2:
        return _two_columns(path, table[:, 0], table[:, 1])
    _refuse(path, rows, table[:, 0] % 1 != 0, "is not whole milliseconds, as one column must be")
    return _mahimahi(path, table[:, 0])


def _is_data(text: str) -> bool:
    """A title such as "4G uplink" starts with a digit too, but it holds a word."""
    return bool(_STARTS_AS_NUMBER.match(text)) and not re.match(
        r"\W*[0-9]+[^\W\de]\w*\s+[^\W\d]", text
    )


def _table(path: Path, rows: list[_Row]) -> Floats:
    first = rows[0][1]
    separator = next((mark for mark in ";|\t" if mark in first), None)
    if separator is None and "," in first and not re.fullmatch(r"\S*[^\s,] +[^\s,]\S*", first):
        separator = ","
    decimal_comma = separator != "," and _has_decimal_commas(path, rows)
    columns = len(_cells(first, separator))
    if columns > 2:
        raise InputError(
            f"{path}:{rows[0][0]}: has {columns} columns; keep two, seconds and Mbit/s, "
            "with a point for decimals"
        )
    numbers: list[float] = []
    for line, text in rows:
        cells = _cells(text.replace(",", ".") if decimal_comma else text, separator)
        try:
            numbers.extend(map(float, cells))
        except ValueError:
            raise InputError(f"{path}:{line}: {shown(text)} must hold only numbers") from None
        if len(cells) != columns:
            raise InputError(
                f"{path}:{line}: {shown(text)} has {len(cells)} column(s), "
                f"but line {rows[0][0]} has {columns}"
            )
    return np.array(numbers).reshape(-1, columns)


def _cells(text: str, separator: str | None) -> list[str]:
    if text.isdigit():  # most lines of the largest files
        return [text]
    text = text.replace('"', "").replace("'", "").strip(separator)
    return text.split(None if separator == "\t" else separator)


def _has_decimal_commas(path: Path, rows: list[_Row]) -> bool:
    commas = [row for row in rows if "," in row[1]]
    if not commas:
        return False
    # 1,234 has two readings, but 0,234 and 1,5 settle it for the whole file.
    settled = any(re.search(r"(?<![0-9])0,|,(?![0-9]{3}(?![0-9]))", text) for _, text in commas)
    if not settled or any("." in text for _, text in rows):
        line, text = commas[0]
        raise InputError(
            f"{path}:{line}: the comma in {shown(text)} may mark decimals or thousands; "
            "write decimals with a point, and thousands with no separator"
        )
    return True


def _check_header(path: Path, header: _Row, *, columns: int) -> None:
    line, text = header
    if columns == 2:
        units, expected = f"{_OTHER_TIME}|{_OTHER_RATE}", "two columns are seconds and Mbit/s"
    else:
        units = rf"s|secs?|seconds?|mbps|mbits?|{_OTHER_RATE}"
        expected = "one column is Mahimahi's milliseconds"
    if unit := re.search(rf"(?<![^\W_])(?:{units})(?![^\W_])", text, re.IGNORECASE):
        raise InputError(f"{path}:{line}: the header says {unit[0]!r}, but {expected}; convert it")


def _refuse(path: Path, rows: list[_Row], wrong: np.typing.NDArray[np.bool_], why: str) -> None:
    if wrong.any():
        line, text = rows[int(wrong.argmax())]
        raise InputError(f"{path}:{line}: {shown(text)} {why}")


def _mahimahi(path: Path, stamps_ms: Floats) -> Capacity:
    """Each packet passes during the millisecond that ends at its stamp; the last ends the lap."""
    if stamps_ms[-1] == 0:
        raise InputError(f"{path}: lasts no time; its last timestamp must be above 0")
    ends_ms, packets = np.unique(np.maximum(stamps_ms, 1), return_counts=True)
    times_ms = np.unique(np.concatenate([[0.0], ends_ms - 1, ends_ms]))
    passed = np.concatenate([[0.0], packets.cumsum()])[ends_ms.searchsorted(times_ms, "right")]
    return Capacity(times_ms / 1000, passed * PACKET_BYTES)


def _two_columns(path: Path, times_s: Floats, mbps: Floats) -> Capacity:
    """Each rate holds until the next row, and the last for as long as the one before it."""
    steps_s = np.diff(times_s)
    if not steps_s.any():
        raise InputError(f"{path}: needs at least two times; for a steady rate use uplink_mbps")
    steps_s = np.append(steps_s, steps_s[steps_s > 0][-1])
    steps_s, mbps = steps_s[steps_s > 0], mbps[steps_s > 0]
    total_bytes = np.concatenate([[0.0], (steps_s * mbps * BYTES_PER_MBIT).cumsum()])
    if total_bytes[-1] == 0:
        raise InputError(f"{path}: every rate is 0, so no upload could ever finish")
    return Capacity(np.concatenate([[0.0], steps_s.cumsum()]), total_bytes)
