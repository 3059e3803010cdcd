"""Write derived files without ever replacing something that is the user's."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hflbed.errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a forbidden folder into one line."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def replace_text(file: Path, text: str) -> None:
    """Write a file whole or not at all."""
    draft = file.with_name(f".hflbed-{os.getpid()}.tmp")
    with writing(file):
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(text, encoding="utf-8", errors="replace")
            draft.replace(file)
        finally:
            with suppress(OSError):
                draft.unlink()
