"""Reads the lines that a running cloud appends to its records."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any


class Tail:
    """The whole lines added to a JSON Lines file since this object was made."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = path.read_bytes().rfind(b"\n") + 1 if path.exists() else 0

    def read(self) -> list[dict[str, Any]]:
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset)
                data = file.read()
        except FileNotFoundError:
            return []
        whole = data[: data.rfind(b"\n") + 1]
        self._offset += len(whole)
        found = []
        for line in whole.splitlines():
            with suppress(ValueError):  # a full disk can leave a broken line in the middle
                found.append(json.loads(line))
        return found
