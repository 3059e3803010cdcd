import random

import pytest
from synthetic_runs import plain_rounds, write_run

from hflbed import read_run
from hflbed.report import wording
from hflbed.report.statistics.intervals import gain_of, mean_of
from hflbed.report.statistics.series import series_of
from hflbed.report.statistics.summary import summarize


@pytest.fixture
def run(tmp_path):
    def make(policy, seed, times_s, accuracies=None, **more):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        write_run(folder, plain_rounds(times_s, accuracies), policy=policy, seed=seed, **more)
        return series_of(read_run(folder))

    return make


def test_the_interval_is_over_seeds_and_the_gain_is_paired(run):
    baseline = [run("max-snr", seed, [t - 1, t + 1]) for seed, t in ((1, 10), (2, 20), (3, 30))]
    ours = [run("joint", seed, [t, t]) for seed, t in ((3, 22.5), (1, 7.5), (2, 15))]
    summary = summarize(baseline + ours)
    first, second = summary.rows
    assert (first.round_s.value, first.round_s.samples) == (20, 3)
    assert first.round_s.margin == pytest.approx(4.302653 * 10 / 3**0.5)
    # Every seed gains a quarter, so the wide spread between seeds cancels.
    assert (second.gain.value, second.gain.margin) == (0.25, 0)
    assert first.critical_s == [0, 10, 5, 5, 0]
    assert wording.summary_table(summary)[1] == ["max-snr", "3", "20.00 s (± too wide)", "baseline"]
    assert wording.summary_table(summary)[2][-1] == "25.0 ± 0.0%"
    assert ["add seeds" in caution for caution in wording.cautions(summary)] == [True]


def test_one_seed_gives_no_interval_however_many_rounds_or_runs(run):
    summary = summarize([run("bag", 1, [1, 2, 3] * 10), run("bag", 1, [4] * 30)])
    assert (summary.rows[0].round_s.value, summary.rows[0].round_s.margin) == (3, None)
    assert "no confidence interval" in wording.method(summary)


def test_the_intervals_cover_the_truth_95_times_in_100():
    rng = random.Random(1)
    means = gains = 0
    for _ in range(2000):
        lucks = [rng.gauss(10, 1) for _ in range(3)]
        mean = mean_of(lucks)
        gain = gain_of([(luck, 0.7 * luck + rng.gauss(0, 0.2)) for luck in lucks])
        means += abs(mean.value - 10) <= mean.margin
        gains += abs(gain.value - 0.3) <= gain.margin
    assert 1870 < means < 1930
    assert 1870 < gains < 1930


def test_a_cut_off_run_counts_only_if_none_finished(run):
    summary = summarize([run("bag", 1, [1, 9]), run("bag", 2, [1], status="interrupted")])
    assert (summary.rows[0].round_s.value, summary.rows[0].round_s.samples) == (5, 1)
    assert "(interrupted) has only 1 round and is left out" in next(wording.cautions(summary))


def test_a_gain_uses_only_the_rounds_and_seeds_that_both_have(run):
    ours = [run("joint", seed, [1], status=None) for seed in (1, 2)]
    summary = summarize([run("bag", 1, [2, 100]), *ours])
    assert (summary.rows[1].gain.value, summary.rows[1].gain.samples) == (0.5, 1)
    assert "rests on the 1 of 2 seeds" in next(wording.cautions(summary))


def test_time_to_accuracy_is_never_a_mean_of_the_lucky_seeds(run):
    runs = [run("bag", 1, [2, 3], [0.6, 0.9]), run("bag", 2, [2, 5], [0.5, 0.587])]
    assert wording.summary_table(summarize(runs, 0.9))[1][3] == "1 of 2 seeds"
    assert summarize(runs, 0.9).rows[0].to_target_s is None
    assert wording.summary_table(summarize(runs, 0.95))[1][3] == "not reached"
    by_default = summarize(runs)
    assert (by_default.target_accuracy, by_default.rows[0].to_target_s.value) == (0.58, 4.5)


def test_different_scenarios_are_never_pooled(run):
    summary = summarize([run("bag", 1, [1], time_scale=1), run("bag", 2, [2], time_scale=2)])
    assert [row.group.label for row in summary.rows] == ["bag, time_scale=1", "bag, time_scale=2"]
    assert summary.rows[1].gain is None
    confounded = summarize([run("bag", 1, [1], time_scale=1), run("joint", 1, [2], time_scale=2)])
    assert "differ in more than the policy: time_scale" in next(wording.cautions(confounded))


def test_labels_are_distinct(run):
    options = [run("exact", 1, [1], policy_options={"time_limit_s": s}) for s in (1, 9)]
    assert summarize(options).rows[1].group.label == "exact, policy_options.time_limit_s=9"
    files = [run(f"/{folder}/my.py:plan", 1, [1]) for folder in "ab"]
    assert [row.group.label for row in summarize(files).rows] == [
        "my.py:plan (2)",
        "my.py:plan (3)",
    ]


def test_lost_updates_warnings_and_retries_are_told(tmp_path):
    rounds = plain_rounds([1] * 4)
    rounds[0]["clients"]["phone"]["status"] = "late"
    rounds[1]["clients"]["phone"]["status"] = "not-sampled"
    rounds[2] |= {"attempts": 2, "warnings": [{"kind": "overrun"}]}
    (caution,) = wording.cautions(summarize([series_of(read_run(write_run(tmp_path, rounds)))]))
    assert caution.startswith("1 of 3 updates did not reach the average; fidelity warnings in 1")
    assert "retries in 1 round" in caution
