"""From a file, a built-in name or a mapping to a scenario, or to a one-line error."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hflbed.errors import InputError
from hflbed.scenario.document import MAX_DEPTH, Entries, Keys, parse
from hflbed.scenario.explain import first_problem, locate
from hflbed.scenario.model import Scenario
from hflbed.scenario.overrides import apply_overrides
from hflbed.scenario.problem import KeyPath, Problem, shown, suggest
from hflbed.scheduling.policies import canonical_name, check_policy
from hflbed.textfile import read_text
from hflbed.usercode import split_reference

MAX_BYTES = 64 * 2**20


def builtin_scenarios() -> dict[str, Path]:
    """Return each built-in scenario's file, by name."""
    folder = Path(__file__).with_name("builtin")
    return dict(sorted((file.stem, file) for file in folder.glob("*.yaml")))


def load_scenario(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> Scenario:
    """Return the scenario in a file, a built-in of that name, or a mapping of the same keys.

    Each override is ``KEY=VALUE``, as for ``--set``. Paths in a file are relative to that file,
    and other paths to the working folder. Anything wrong raises `InputError`.
    """
    if isinstance(source, Mapping):
        label, folder, data = "scenario", Path.cwd(), _as_document(source)
    else:
        label = os.fspath(source)
        file, folder = _find(label)
        data = parse(read_text(file, max_bytes=MAX_BYTES), lambda line: f"{label}:{line}")
    if not isinstance(data, Keys):
        found = "is empty" if data is None else f"holds {shown(data)}"
        raise InputError(f"{label}: {found}; a scenario has the keys rounds, edges and clients")
    data = apply_overrides(data, [overrides] if isinstance(overrides, str) else overrides)
    try:
        return _check_policy(_resolve_paths(Scenario.model_validate(data), data, folder))
    except ValidationError as error:
        raise locate(first_problem(error), data, label) from None
    except Problem as problem:
        raise locate(problem, data, label) from None


def _find(name: str) -> tuple[Path, Path]:
    """Return the file to read, and the folder that its paths are relative to."""
    builtins = builtin_scenarios()
    # A folder called `demo`, such as an earlier run's, does not hide the built-in.
    if name in builtins and not os.path.isfile(name):  # noqa: PTH113
        return builtins[name], Path.cwd()
    file = Path(os.path.expanduser(name))  # noqa: PTH111
    if os.path.isdir(file):  # noqa: PTH112
        raise InputError(f"{name}: is a folder; name the scenario file in it")
    if not os.path.exists(file):  # noqa: PTH110
        nearby = [str(path) for path in file.parent.glob("*.y*ml")]
        hint = suggest(name, [*builtins, *nearby])
        raise InputError(f"{name}: no such file or built-in scenario; {hint}")
    return file, file.absolute().parent


def _as_document(value: Any, depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise InputError(f"scenario: nesting is deeper than the limit of {MAX_DEPTH}")
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        keys = Keys()
        keys.update((str(key), _as_document(item, depth + 1)) for key, item in value.items())
        return keys
    if isinstance(value, list | tuple):
        entries = Entries()
        entries.extend(_as_document(item, depth + 1) for item in value)
        return entries
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _resolve_paths(scenario: Scenario, data: Keys, folder: Path) -> Scenario:
    if not scenario.files():
        return scenario
    resolved = {}
    for key_path, path, place in _written_paths(data):
        # The shell completes paths from the working folder, so `--set` looks there first.
        bases = [Path.cwd(), folder] if place.startswith("--set") else [folder]
        options = [_absolute(base, path) for base in bases]
        found = next(filter(os.path.exists, options), None)
        # Data may exist only on the clients' hosts, so the task checks its own path.
        if key_path != ("task", "path") and not (found and found.is_file()):
            raise Problem(key_path, f"no such file: {options[0]}")
        resolved[path] = found or options[0]
    return scenario.with_paths(lambda path: resolved.get(path) or _absolute(folder, path))


def _absolute(base: Path, path: Path) -> Path:
    # Links are kept, so that a path means the same on hosts that mount it differently.
    joined = base / os.path.expanduser(str(path).replace("\\", "/"))  # noqa: PTH111
    return Path(os.path.realpath(joined)) if ".." in joined.parts else joined


def _written_paths(
    value: Any, key_path: KeyPath = (), place: str = ""
) -> list[tuple[KeyPath, Path, str]]:
    """Return each path in the document, with its key and its place."""
    if isinstance(value, Keys | Entries):
        keys: Any = value if isinstance(value, Keys) else range(len(value))
        return [
            found
            for key in keys
            if key_path[:1] != ("clients",) or len(key_path) != 2 or key == "uplink_trace"
            for found in _written_paths(value[key], (*key_path, key), value.places.get(key, place))
        ]
    if not isinstance(value, str):
        return []
    if not value.isprintable() and re.search(r"[\0-\x1f]", value) and key_path[0] == "clients":
        raise Problem(key_path, f"the path {shown(value)} holds a control character")
    if key_path in (("policy",), ("task", "name")):
        parts = split_reference(value)
        return [(key_path, parts[0], place)] if parts else []
    if key_path == ("task", "path") or key_path[0] == "clients":
        return [(key_path, Path(value), place)]
    return []


def _check_policy(scenario: Scenario) -> Scenario:
    try:
        policy = canonical_name(scenario.policy)
    except InputError as error:
        raise Problem(("policy",), str(error)) from None
    # Without its options first, so that the error points at the key that is at fault.
    for key, options in (("policy", {}), ("policy_options", scenario.policy_options)):
        try:
            check_policy(
                policy,
                options,
                clients=scenario.sampled_count,
                edges=len(scenario.edges),
                select=scenario.select,
            )
        except InputError as error:
            raise Problem((key,), str(error)) from None
    return scenario.model_copy(update={"policy": policy})
