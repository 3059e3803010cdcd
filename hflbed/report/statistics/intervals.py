"""95% confidence intervals over independent samples. Here a sample is a seed, never a round."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, stdev


@dataclass(frozen=True)
class Interval:
    """`value` ± `margin`. One sample says nothing about the spread, so it has no margin."""

    value: float
    margin: float | None
    samples: int

    def is_too_wide(self, whole: float) -> bool:
        """`whole` is what the value is judged against: itself, or 1 for a fraction."""
        return self.margin is not None and self.margin > abs(whole) / 2

    @property
    def usable_margin(self) -> float | None:
        return None if self.is_too_wide(self.value) else self.margin


def mean_of(samples: Sequence[float]) -> Interval | None:
    """Return the mean with Student's t interval."""
    return Interval(fmean(samples), _margin(samples), len(samples)) if samples else None


def gain_of(pairs: Sequence[tuple[float, float]]) -> Interval | None:
    """Return 1 − mean(time) / mean(baseline) for (baseline, time) pairs.

    The interval is the ratio estimator's (the delta method): what a seed does to both cancels.
    """
    baseline = fmean(first for first, _ in pairs) if pairs else 0.0
    if baseline <= 0:
        return None
    ratio = fmean(second for _, second in pairs) / baseline
    residuals = [(second - ratio * first) / baseline for first, second in pairs]
    return Interval(1 - ratio, _margin(residuals), len(pairs))


def _margin(samples: Sequence[float]) -> float | None:
    if len(samples) < 2:
        return None
    from scipy.special import stdtrit

    return float(stdtrit(len(samples) - 1, 0.975)) * stdev(samples) / math.sqrt(len(samples))
