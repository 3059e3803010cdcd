"""Applies `--set KEY=VALUE` to a scenario as it was written, before it is validated."""

import copy
import unicodedata
from collections.abc import Sequence
from typing import Any

from hflbed.errors import InputError
from hflbed.scenario.document import MAX_DEPTH, Entries, Keys, dotted, parse
from hflbed.scenario.groups import MAX_CLIENTS, group_of
from hflbed.scenario.problem import KeyPath, shown, suggest


def apply_overrides(data: Keys, overrides: Sequence[str]) -> Keys:
    """Return `data` with the overrides applied; `data` itself is not changed."""
    # A member's override splits its group, so it waits until the group's own are done.
    for text in sorted(overrides, key=lambda text: _names_member(data, text)):
        data = _Override(text).apply(data)
    return data


class _Override:
    def __init__(self, text: str) -> None:
        key, equals, value = text.partition("=")
        self._place = f"--set {text if text.isprintable() and len(text) < 200 else shown(text)}"
        self._parts = unicodedata.normalize("NFC", key.strip()).split(".")
        self._value = value.strip()
        if not equals or not self._value or not self._parts[0]:
            raise self._error("write KEY=VALUE, such as rounds=3, or KEY=null to unset a key")
        if len(self._parts) > MAX_DEPTH:
            raise self._error(f"nesting is deeper than the limit of {MAX_DEPTH}")

    def apply(self, data: Keys) -> Any:
        self._edge_names = [name for name in _names(data.get("edges")) if name]
        return self._set(data, self._parts, ())

    def _set(self, old: Any, parts: list[str], path: KeyPath) -> Any:
        """Return a changed copy, because YAML aliases share their values."""
        if not parts:
            return parse(self._value, lambda line: self._place, path)
        if isinstance(old, Entries):
            return self._set_entries(old, parts, path)
        if old is None:
            old = Keys()
        if parts[0] == "from_round" and not (isinstance(old, Keys) and "from_round" in old):
            # The value that was there holds until the round that is being set.
            old = self._keys(from_round=self._keys(**{"1": None if old == {} else old}))
        if not isinstance(old, Keys):
            raise self._error(
                f"{dotted(path)} is {shown(old)}, which has no part {parts[0]!r}; set it as a whole"
            )
        key, rest = _take(parts, [*old, *self._edge_names])
        new = _copy(old)
        new[key] = self._set(old.get(key), rest, (*path, key))
        if not rest or key not in old:
            new.places[key] = self._place
        return new

    def _set_entries(self, old: Entries, parts: list[str], path: KeyPath) -> Entries:
        key, _ = _take(parts, [name for name in _names(old) if name])
        new = _copy(old) if key in _names(old) else _split_group(old, group_of(key))
        names = _names(new)
        key, rest = _take(parts, [name for name in names if name])
        indexes = (
            [index for index, name in enumerate(names) if name == key]
            or [index for index, name in enumerate(names) if group_of(name) == key]
            or [index for index in range(len(new)) if str(index) == key]
        )
        if not indexes:
            hint = suggest(key, [name or str(index) for index, name in enumerate(names)])
            raise self._error(f"{dotted(path)} has no entry {key!r}" + (f"; {hint}" if new else ""))
        for index in indexes:
            new[index] = self._set(new[index], rest, (*path, index))
            if not rest:
                new.places[index] = self._place
        return new

    def _keys(self, **values: Any) -> Keys:
        keys = Keys()
        keys.update(values)
        keys.places.update(dict.fromkeys(values, self._place))
        return keys

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._place}: {message}")


def _take(parts: list[str], known: list[str]) -> tuple[str, list[str]]:
    """Split off the next key. A known name may itself hold dots."""
    for length in range(len(parts), 1, -1):
        key = ".".join(parts[:length])
        if key in known or group_of(key) in known:
            return key, parts[length:]
    return parts[0], parts[1:]


def _names(entries: Any) -> list[str]:
    if not isinstance(entries, list):
        return []
    return [
        unicodedata.normalize("NFC", str(entry.get("name", ""))) if isinstance(entry, dict) else ""
        for entry in entries
    ]


def _names_member(data: Keys, text: str) -> bool:
    section, *parts = unicodedata.normalize("NFC", text.partition("=")[0].strip()).split(".")
    if not parts or not (names := _names(data.get(section))):
        return False
    key, _ = _take(parts[:MAX_DEPTH], names)
    return key not in names and group_of(key) in names


def _split_group(entries: Entries, group: str | None) -> Entries:
    """Return the entries with one group written out as its members."""
    split = Entries()
    for index, (entry, name) in enumerate(zip(entries, _names(entries), strict=True)):
        members = [entry]
        count = entry.get("count") if name == group else None
        if type(count) is int and 0 < count <= MAX_CLIENTS:
            members = [_copy(entry) for _ in range(count)]
            for number, member in enumerate(members):
                member.update(name=f"{name}-{number}", count=None)
        for member in members:
            split.places[len(split)] = entries.places.get(index, "")
            split.append(member)
    return split


def _copy(container: Any) -> Any:
    new = copy.copy(container)
    new.places = dict(container.places)
    return new
