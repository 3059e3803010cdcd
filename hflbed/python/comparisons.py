"""hflbed.compare."""

from collections.abc import Iterable, Mapping
from typing import Any

from hflbed.errors import InputError
from hflbed.experiments.compare import Comparison, run_comparison
from hflbed.experiments.trials import variants_of
from hflbed.python.arguments import (
    Folder,
    Overrides,
    Source,
    as_path,
    as_text,
    in_python_terms,
    label_of,
    load_scenario,
    override_texts,
)
from hflbed.python.runs import OnRound, check_callback, is_quiet
from hflbed.report.figures.look import RUN_FIGURES, parse_looks


@in_python_terms()
def compare(
    scenario: Source,
    policies: Iterable[str] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    repeats: int = 3,
    out: Folder | None = None,
    overrides: Overrides = (),
    simulate: bool = False,
    target_accuracy: float | None = None,
    progress: bool | None = None,
    on_round: OnRound | None = None,
) -> Comparison:
    """Run each policy, at each value of the one key in `vary`, under `repeats` seeds.

    The first is the baseline. With the same `out` it continues. A record for `on_round` also has
    `run`, the name of its run's folder.
    """
    check_callback(on_round)
    texts, varied = override_texts(overrides), None
    if vary is not None:
        key, values = (
            next(iter(vary.items())) if isinstance(vary, Mapping) and len(vary) == 1 else ("", "")
        )
        if (
            isinstance(values, str)
            or not isinstance(values, Iterable)
            or not (values := list(values))
        ):
            raise InputError('vary maps one key to its values, as in {"quorum": [0.5, 1]}')
        varied = key, list(map(as_text, values))
    names = policies.split(",") if isinstance(policies, str) else policies
    variants = variants_of(
        lambda more: load_scenario(scenario, [*texts, *more]),
        None if names is None else list(map(str, names)),
        varied,
        simulated=simulate,
    )
    return run_comparison(
        variants,
        repeats,
        as_path(out),
        label_of(scenario),
        parse_looks((), RUN_FIGURES),
        simulated=simulate,
        target_accuracy=target_accuracy,
        continuing=lambda folder: f"out={str(folder)!r}",
        quiet=is_quiet(progress),
        on_round=on_round,
    )
