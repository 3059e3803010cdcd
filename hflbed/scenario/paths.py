"""Makes the paths in a scenario absolute, and refuses files that are not there."""

import os
from pathlib import Path
from typing import Any

from hflbed.scenario.document import Entries, Keys, copy_of
from hflbed.scenario.errors import KeyPath, SettingError, shown
from hflbed.usercode import split_reference


def with_absolute_paths(value: Any, folder: Path, keys: KeyPath = (), place: str = "") -> Any:
    """Return the document with each path anchored at `folder`."""
    if isinstance(value, Keys | Entries):
        new = copy_of(value)
        for key in list(new) if isinstance(value, Keys) else range(len(value)):
            if _may_hold_path((*keys, key)):
                where = value.places.get(key, place)
                new[key] = with_absolute_paths(new[key], folder, (*keys, key), where)
        return new
    if not isinstance(value, str):
        return value
    # The shell completes paths from the working folder, so `--set` looks there first.
    folders = [Path.cwd(), folder] if place.startswith("--set") else [folder]
    match keys:
        case ("policy" | "estimator" | "selection" | "strategy" | "task",) | (
            "strategy" | "task",
            "name",
        ) if parts := split_reference(value):
            return f"{_existing_file(str(parts[0]), folders, keys)}:{parts[1]}"
        case ("clients", _, "uplink_trace", *_):
            return str(_existing_file(value, folders, keys))
        case ("task", "path"):
            # Private data may exist only on the clients' hosts, so the task checks this one.
            return str(_find(value, folders, keys))
    return value


def _may_hold_path(keys: KeyPath) -> bool:
    if keys[0] == "clients":
        return len(keys) < 3 or keys[2] == "uplink_trace"
    return keys[0] in ("policy", "estimator", "selection", "strategy", "task")


def _existing_file(text: str, folders: list[Path], keys: KeyPath) -> Path:
    path = _find(text, folders, keys)
    if not os.path.isfile(path):  # noqa: PTH113 (pathlib raises for a name that is too long)
        raise SettingError(keys, f"no such file: {path}")
    return path


def _find(text: str, folders: list[Path], keys: KeyPath) -> Path:
    if not text or any(character < " " for character in text):
        raise SettingError(keys, f"{shown(text)} is not a path; write it with / between folders")
    text = os.path.expanduser(text)  # noqa: PTH111 (pathlib raises for an unknown user)
    spellings = (text, text.replace("\\", "/"))
    options = [folder / spelling for folder in folders for spelling in spellings]
    path = next(filter(os.path.exists, options), options[0])
    # Links are otherwise kept: a cluster's hosts may each point one somewhere else.
    return Path(os.path.realpath(path)) if ".." in path.parts else path
