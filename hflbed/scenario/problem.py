"""A fault at a known key of a scenario, and the suggestions that go with it."""

import difflib
from collections.abc import Iterable

KeyPath = tuple[str | int, ...]


class Problem(ValueError):
    """What is wrong, and at which key below the value being validated."""

    def __init__(self, path: KeyPath, message: str) -> None:
        super().__init__(message)
        self.path = path


def suggest(word: str, known: Iterable[str]) -> str:
    """Return "did you mean …?" for a near miss, or else the choices."""
    choices = {choice.casefold(): choice for choice in known}
    word = word.casefold()[:100]
    # A forgotten unit, as in `backbone` for `backbone_s`, is the commonest slip.
    longer = sorted((choice for choice in choices if choice.startswith(f"{word}_")), key=len)
    close = (
        difflib.get_close_matches(word, choices, n=1, cutoff=0.9)
        or longer
        or difflib.get_close_matches(word, choices, n=1)
    )
    if close:
        return f"did you mean {choices[close[0]]!r}?"
    names = list(choices.values())
    return f"choose from {', '.join(names[:24])}{', …' if len(names) > 24 else ''}"


def shown(value: object) -> str:
    """Return a value in the scenario's own words, short enough for a one-line message."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    if value is None:
        return "null"
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:60]}…"
