"""A fault at a known key of a scenario."""

KeyPath = tuple[str | int, ...]


class SettingError(ValueError):
    """What is wrong, and at which key below the value being validated."""

    def __init__(self, path: KeyPath, message: str) -> None:
        super().__init__(message)
        self.path = path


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
