"""The statistics of a comparison: round time, gain over the baseline, time to an accuracy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from hflbed.records.reader import check_accuracy, first_reached_s, number, reaches
from hflbed.report.statistics.costs import COSTS, total
from hflbed.report.statistics.groups import Group, baseline_of, group_runs, live_twin
from hflbed.report.statistics.intervals import Interval, gain_of, mean_of
from hflbed.report.statistics.series import RunSeries, Series, mean


@dataclass(frozen=True)
class Row:
    """One group's line. `reached` counts the seeds that got to the target accuracy."""

    group: Group
    round_s: Interval | None
    is_baseline: bool
    gain: Interval | None
    above_live: Interval | None  # of a simulated group's mean round, as a fraction
    to_target_s: Interval | None
    reached: int
    accuracy: Interval | None
    critical_s: list[float]
    costs: dict[str, Interval | None]  # and evenness: until the target, or of whole runs with none


@dataclass(frozen=True)
class Summary:
    rows: list[Row]
    target_accuracy: float | None

    @property
    def runs(self) -> list[RunSeries]:
        return [run for row in self.rows for run in row.group.runs]

    @property
    def kind(self) -> str:
        """The word for these runs' times."""
        kinds = {"simulated" if row.group.simulated else "measured" for row in self.rows}
        return " or ".join(sorted(kinds))


def summarize(runs: Sequence[RunSeries], target_accuracy: float | None = None) -> Summary:
    """Compare runs. The default target is their stop_at_accuracy, or else one that all reached."""
    check_accuracy(target_accuracy)
    groups = group_runs(runs)
    counted = [run for one in groups for run in one.counted]
    stops = {number(run.scenario.get("stop_at_accuracy")) for run in counted}
    target = (
        target_accuracy or (stops.pop() if len(stops) == 1 else None) or _common_accuracy(counted)
    )
    return Summary([_row(group, groups, target) for group in groups], target)


def _row(group: Group, groups: list[Group], target: float | None) -> Row:
    baseline = baseline_of(group, groups)
    below_live = gain_of(_pairs(twin, group)) if (twin := live_twin(group, groups)) else None
    seeds = list(group.by_seed.values())
    reached_s = _known([_to_target_s(runs, target) for runs in seeds]) if target else []
    return Row(
        group=group,
        round_s=mean_of(_known([_round_s(runs) for runs in seeds])),
        is_baseline=group is baseline,
        above_live=below_live and replace(below_live, value=-below_live.value),
        gain=None if group is baseline else gain_of(_pairs(baseline, group)),
        # A mean over only the seeds that got there would flatter the policy.
        to_target_s=mean_of(reached_s) if len(reached_s) == len(seeds) else None,
        reached=len(reached_s),
        accuracy=mean_of(_known([mean([_last(run.accuracy) for run in runs]) for runs in seeds])),
        costs={key: _cost(seeds, key, target) for key in (*COSTS, "evenness")},
        critical_s=_means([_means([_means(run.critical_s) for run in runs]) for runs in seeds]),
    )


def _cost(seeds: Sequence[Sequence[RunSeries]], key: str, target: float | None) -> Interval | None:
    def of(run: RunSeries) -> float | None:
        rounds: int | None = len(run.measured_s)
        if target:
            rounds = next(
                (n for n, one in enumerate(run.accuracy, 1) if reaches(one, target)), None
            )
        if not rounds:
            return None
        return run.evenness[rounds - 1] if key == "evenness" else total(run.costs[key][:rounds])

    values = [list(map(of, runs)) for runs in seeds]
    return None if any(None in one for one in values) else mean_of(_known(list(map(mean, values))))


def _pairs(baseline: Group, group: Group) -> list[tuple[float, float]]:
    """Pair the mean round times of each shared seed, over the rounds that both have."""
    pairs = []
    for seed, ours in group.by_seed.items():
        theirs = baseline.by_seed.get(seed, [])
        rounds = min(len(run.measured_s) for run in ours + theirs)
        first_s, second_s = _round_s(theirs, rounds), _round_s(ours, rounds)
        if first_s is not None and second_s is not None:
            pairs.append((first_s, second_s))
    return pairs


def _round_s(runs: Sequence[RunSeries], rounds: int | None = None) -> float | None:
    return mean([mean(run.measured_s[:rounds]) for run in runs])


def _to_target_s(runs: Sequence[RunSeries], target: float) -> float | None:
    times_s = [first_reached_s(run.clock_s, run.accuracy, target) for run in runs]
    return None if None in times_s else mean(times_s)


def _common_accuracy(runs: Sequence[RunSeries]) -> float | None:
    bests = [max(known) for run in runs if (known := _known(run.accuracy))]
    percent = math.floor(min(bests, default=0.0) * 100 + 1e-5)
    return percent / 100 if 0 < percent <= 100 else None


def _known(values: Series) -> list[float]:
    return [value for value in values if value is not None]


def _last(values: Series) -> float | None:
    return next(reversed(_known(values)), None)


def _means(rows: Sequence[Sequence[float]]) -> list[float]:
    return [fmean(values) for values in zip(*rows, strict=True)]
