"""The token bucket and the receiver's clock, on literal times."""

import pytest

from hflbed.edge.probes import batches
from hflbed.emulation.bucket import TokenBucket
from hflbed.emulation.rate import ConstantRate
from hflbed.protos import control_pb2 as control
from hflbed.transport.transfer.timing import Stopwatch, pacing_warnings


def play(bucket, oversleep_s=0.0):
    watch, now = Stopwatch(0.0), 0.0
    while (due := bucket.next_due_s(now)) is not None:
        now = max(now, due) + oversleep_s
        watch.mark(now, bucket.take(now))
    return watch


@pytest.mark.parametrize("size", [1, 40, 50_000, 2_364_264])
@pytest.mark.parametrize("seconds", [0.01, 2.0, 300.0])
def test_no_byte_leaves_early_and_the_last_leaves_on_time(size, seconds):
    watch = play(TokenBucket(ConstantRate(size / seconds), size, max_piece=1 << 20, tick_s=0.1))
    assert watch.received == size
    assert watch.seconds == pytest.approx(seconds)
    assert all(sent <= at_s * size / seconds + 1e-6 for at_s, sent in watch.marks)


def test_oversleeping_does_not_add_up():
    watch = play(
        TokenBucket(ConstantRate(1e5), 10**6, max_piece=1 << 20, tick_s=0.1), oversleep_s=0.02
    )
    assert 10 <= watch.seconds <= 10.04


@pytest.mark.parametrize("rate", [None, ConstantRate(float("inf"))])
def test_with_no_limit_everything_is_due_at_once(rate):
    assert play(TokenBucket(rate, 250, max_piece=100, tick_s=0.1)).marks == [
        (0, 100),
        (0, 200),
        (0, 250),
    ]


def test_a_short_probe_projects_the_whole_transfer_despite_oversleeping():
    bucket = TokenBucket(ConstantRate(1e5), 10**6, max_piece=1 << 20, tick_s=0.05, stop_s=0.2)
    watch = play(bucket, oversleep_s=0.003)
    assert watch.seconds < 0.25
    assert watch.seconds + watch.rest_s(10**6) == pytest.approx(10, rel=1e-3)


def test_fixed_cost_and_a_piece_read_late_are_not_scaled_up():
    watch = Stopwatch(0.0)
    for index in range(1, 9):
        watch.mark(0.5 + index * 0.01 + (0.009 if index == 5 else 0), 1000)
    assert watch.rest_s(108_000) == pytest.approx(1.0)


@pytest.mark.parametrize(("read_from_s", "doubt_s"), [(0, 0), (0.25, 0), (0.39, 0.36)])
def test_a_probe_that_was_read_in_a_burst_is_in_doubt(read_from_s, doubt_s):
    watch = Stopwatch(read_from_s, sent_s=0.4)
    for index in range(1, 5):
        watch.mark(max(read_from_s, 0.1 * index), 1000)
    assert watch.doubt_s(4_000_000) == pytest.approx(doubt_s, abs=0.002)


def test_only_a_transfer_that_strays_from_its_schedule_is_marked():
    assert pacing_warnings("x", 10.1, 10.0) == pacing_warnings("x", 3.0, 0.0) == []
    (warning,) = pacing_warnings("x", 11.0, 10.0)
    assert (warning.kind, warning.node) == ("shaping-behind", "x")


def test_probes_that_run_together_never_hold_more_than_the_band():
    packed = batches([control.Probe(share=share) for share in (0.25, 1.0, 0.5, 0.75, 0.5)], 9)
    assert [[probe.share for probe in batch] for batch in packed] == [[1], [0.75, 0.25], [0.5, 0.5]]


def test_many_small_probes_do_not_all_run_at_once():
    assert list(map(len, batches([control.Probe(share=0.01)] * 14, 6))) == [6, 6, 2]
