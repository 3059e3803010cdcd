"""Reads `--vary KEY=V1,V2,...` and `--policies A,B,...`."""

import re
from collections import Counter
from decimal import Decimal

from hflbed.errors import InputError

MAX_VALUES = 10_000
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")


def parse_vary(text: str) -> tuple[str, list[str]]:
    """The key and its values. `10,20,...,50` continues by the same step."""
    key, equals, listed = text.partition("=")
    if not key.strip() or not equals:
        raise InputError(f"--vary {text!r}: write KEY=V1,V2, such as edges.e2.backbone_s=10,50")
    values = split_list("--vary", listed)
    while "..." in values and len(values) <= MAX_VALUES:
        at = values.index("...")
        values[at : at + 1] = _continued([*values[max(at - 2, 0) : at], *values[at + 1 : at + 2]])
    if len(values) > MAX_VALUES:
        raise InputError(f"--vary has more than the limit of {MAX_VALUES:,} values")
    if repeated := [value for value, times in Counter(values).items() if times > 1]:
        raise InputError(f"--vary has the value {repeated[0]} twice")
    return key.strip(), values


def split_list(flag: str, text: str) -> list[str]:
    """Split at commas, but not at those inside a value such as `[0, 100]`."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    items = [item.strip() for item in items]
    if not all(items):
        raise InputError(f"{flag} has an empty entry in {text!r:.60}")
    return items


def _is_numeric(value: str) -> bool:
    """Whether a value is a plain number."""
    return bool(_NUMBER.fullmatch(value))


def _continued(around: list[str]) -> list[str]:
    """The values that the dots stand for. Decimals keep 0.1, 0.2, ... free of rounding."""
    if len(around) == 3 and all(map(_is_numeric, around)):
        first, second, last = map(Decimal, around)
        step = second - first
        if step and (steps := (last - second) / step) >= 1 and steps == int(steps):
            return [f"{second + n * step:f}" for n in range(1, min(int(steps), MAX_VALUES))]
    raise InputError(
        "--vary: ... needs two numbers before it, and one after it that their step reaches, "
        "as in 10,20,...,200"
    )
