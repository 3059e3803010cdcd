"""Reads YAML or JSON into plain values that remember where they were written.

PyYAML parses, but its own constructor is not used: it keeps the last of two equal keys, reads
`1e-3` as text, `010` as 8 and an edge called `no` as false, and has no limits.
"""

import copy
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import yaml

from hflbed.errors import InputError
from hflbed.scenario.errors import KeyPath, shown
from hflbed.scenario.values import parse_number

MAX_DEPTH = 32
MAX_VALUES = 4_000_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
}
_SLIPS = {
    r"^ *\t": "indent with spaces, not tabs",
    r"^\s*\xa0|:\xa0": "replace the no-break space with a plain one",
    r"^```": "remove the ``` lines",
    r"^\s*//": "comments start with #",
    r"^[\s-]*\w+:\S": "put a space after the colon",
}


class Keys(dict[str, Any]):
    """A mapping with, for each key, its place: "file:line" or "--set …"."""

    def __init__(self) -> None:
        self.places: dict[Any, str] = {}


class Entries(list[Any]):
    """A list with the place of each index."""

    def __init__(self) -> None:
        self.places: dict[Any, str] = {}


def copy_of(container: Keys | Entries) -> Any:
    """Return a shallow copy to change: YAML aliases share their values."""
    new = copy.copy(container)
    new.places = dict(container.places)
    return new


def as_document(value: Any, depth: int = 0) -> Any:
    """Return Python values as a document, whose parts have no place of their own."""
    if depth > MAX_DEPTH:
        raise InputError(f"scenario: nesting is deeper than the limit of {MAX_DEPTH}")
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        keys = Keys()
        keys.update((str(key), as_document(item, depth + 1)) for key, item in value.items())
        return keys
    if isinstance(value, list | tuple):
        entries = Entries()
        entries.extend(as_document(item, depth + 1) for item in value)
        return entries
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def parse(text: str, place: Callable[[int], str], path: KeyPath = ()) -> Any:
    """Return the one document in `text`, which belongs at `path` in a scenario."""
    try:
        return _Reader(yaml.parse(_join_surrogates(text), _LOADER), place).document(path)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, place)) from None
    except yaml.reader.ReaderError as error:
        line = text.partition(chr(error.character))[0].count("\n") + 1
        raise InputError(
            f"{place(line)}: remove the control character U+{error.character:04X}"
        ) from None
    except UnicodeError:
        raise InputError(f"{place(1)}: is not valid Unicode text") from None


class _Reader:
    def __init__(self, events: Iterator[Any], place: Callable[[int], str]) -> None:
        self._events = events
        self._place = place
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height
        self._size = 0  # values so far, counting an alias as all that it stands for
        self._deepest = 0

    def document(self, path: KeyPath) -> Any:
        next(self._events)
        if isinstance(next(self._events), yaml.StreamEndEvent):
            return None
        value = self._value(next(self._events), path)
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                raise self._error(event, (), "a second document starts here; remove the `---`")
        return value

    def _value(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, path)
        if event.tag:
            raise self._error(event, path, "tags that start with ! are not supported; remove it")
        size, deepest, self._deepest = self._size, self._deepest, 0
        self._grow(event, 1, len(path))
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, path)
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(path)
        else:
            value = self._sequence(path)
        if event.anchor:
            # A scalar is read again at each use: `1` is a name in one place, a number in another.
            kept = event if isinstance(event, yaml.ScalarEvent) else value
            self._anchors[event.anchor] = (kept, self._size - size, self._deepest - len(path))
        self._deepest = max(deepest, self._deepest)
        return value

    def _alias(self, event: Any, path: KeyPath) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(
                event, path, f"*{event.anchor} needs a complete &{event.anchor} above"
            )
        value, size, height = self._anchors[event.anchor]
        self._grow(event, size, len(path) + height)
        return self._scalar(value, path) if isinstance(value, yaml.ScalarEvent) else value

    def _grow(self, event: Any, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, (), f"nesting is deeper than the limit of {MAX_DEPTH}")
        if self._size > MAX_VALUES:
            raise self._error(
                event, (), f"more than the limit of {MAX_VALUES:,} values, with aliases expanded"
            )

    def _scalar(self, event: Any, path: KeyPath) -> Any:
        text = event.value
        if event.style:
            return text
        if _holds_text(path):
            return None if _WORDS.get(text, text) is None and path[-1] != "name" else text
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        try:
            number = parse_number(text)
        except ValueError as error:
            raise self._error(event, path, str(error)) from None
        return text if number is None else number

    def _sequence(self, path: KeyPath) -> Entries:
        entries = Entries()
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            entries.places[len(entries)] = self._where(event)
            entries.append(self._value(event, (*path, len(entries))))
        return entries

    def _mapping(self, path: KeyPath) -> Keys:
        keys = Keys()
        written: set[str] = set()
        while not isinstance(key_event := next(self._events), yaml.MappingEndEvent):
            key = self._key(key_event, path)
            if key in written:
                raise self._error(
                    key_event, (*path, key), f"is also set at {keys.places.get(key)}; keep one"
                )
            written.add(key)
            event = next(self._events)
            if isinstance(event, yaml.ScalarEvent) and not event.value and not event.style:
                if key in ("faults", "policy_options", "radio", "task") and not path:
                    continue  # a section whose lines are all commented out
                raise self._error(key_event, (*path, key), _no_value(key))
            if key == "<<":
                self._merge(keys, event, path)
            else:
                keys[key] = self._value(event, (*path, key))
            keys.places[key] = self._where(key_event)
        return keys

    def _key(self, event: Any, path: KeyPath) -> str:
        named = event
        if isinstance(event, yaml.AliasEvent):
            named = self._anchors.get(str(event.anchor), (None,))[0]
        if not isinstance(named, yaml.ScalarEvent):
            raise self._error(event, path, "a key must be plain text")
        if named.anchor:
            self._anchors[named.anchor] = (named, 1, 0)
        return unicodedata.normalize("NFC", named.value)

    def _merge(self, keys: Keys, event: Any, path: KeyPath) -> None:
        if isinstance(event, yaml.MappingStartEvent):
            raise self._error(event, path, "`<<` takes an alias, such as *defaults")
        value = self._value(event, path)
        for source in value if isinstance(value, list) else [value]:
            if not isinstance(source, Keys):
                raise self._error(event, path, f"`<<` takes mappings, not {shown(source)}")
            for key in source:
                keys.setdefault(key, source[key])
                keys.places.setdefault(key, source.places[key])

    def _where(self, event: Any) -> str:
        return self._place(event.start_mark.line + 1)

    def _error(self, event: Any, path: KeyPath, message: str) -> InputError:
        return InputError(": ".join(filter(None, (self._where(event), dotted(path), message))))


def dotted(path: KeyPath) -> str:
    """Return a path as `--set` spells it."""
    parts = map(str, path)
    return ".".join(
        part if part.isprintable() and len(part) <= 60 else shown(part) for part in parts
    )


def _holds_text(path: KeyPath) -> bool:
    """Whether a name or a path belongs here, so that `no`, `1` and `007` stay as written."""
    match path:
        case ("edges" | "clients", _, "name") | ("faults", _, "node") | ("task", "name" | "path"):
            return True
        case ("edges" | "clients", _, "table" | "movement") | ("task", "initial_model"):
            return True
        case ("clients", _, "uplink_trace", *_) | ("traces", _, "file" | "time" | "rate"):
            return True
    return False


def _no_value(key: str) -> str:
    if key.isdigit():
        return "has no value; if this is a decimal comma, write a point: 1.5, not 1,5"
    if ":" in key:
        return "has no value; put a space after the colon"
    return "has no value; give one, or write null"


def _join_surrogates(text: str) -> str:
    """JSON escapes an emoji as two halves, which YAML parsers refuse."""
    if not text.lstrip().startswith("{"):
        return text
    return re.sub(
        r"\\\\|\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})",
        lambda pair: bytes.fromhex(pair[1] + pair[2]).decode("utf-16-be") if pair[1] else pair[0],
        text,
        flags=re.IGNORECASE,
    )


def _syntax_message(error: yaml.MarkedYAMLError, text: str, place: Callable[[int], str]) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    message = f"{place(line)}: not valid YAML: {error.problem}"
    lines = text.split("\n")
    for number in (line, line - 1):  # the parser often notices one line late
        for pattern, remedy in _SLIPS.items():
            if 1 <= number <= len(lines) and re.search(pattern, lines[number - 1]):
                return f"{place(number)}: not valid YAML; {remedy}"
    if error.context_mark and error.context_mark.line + 1 != line:
        return f"{message}, {error.context} that starts on line {error.context_mark.line + 1}"
    return message
