"""Probes on a host that falls behind, and on one that cannot afford them all."""

import itertools

import pytest
from virtual import exactly, simulate

from hflbed.cloud.measuring.budget import most_links
from hflbed.transport.transfer import uploads
from hflbed.transport.transfer.timing import Stopwatch


@pytest.mark.parametrize("spoilt", [1, 4, 1000])
def test_a_probe_whose_start_was_read_late_never_makes_a_link_look_quick(monkeypatch, spoilt):
    count = itertools.count()

    class Late(Stopwatch):
        def mark(self, now, nbytes):
            if self.sent_s and next(count) < spoilt:  # only a probe's pieces are stamped
                self.started = now - self.sent_s / 36
            super().mark(now, nbytes)

    monkeypatch.setattr(uploads, "Stopwatch", Late)
    edges = [{"name": "a"}, {"name": "b"}]
    clients = [{"name": "x", "compute_s": 0, "upload_s": {"a": 9, "b": 2}}]
    (record,) = simulate(rounds=1, edges=edges, clients=clients).rounds
    assert record["estimates"]["upload_s"] == [exactly([9, 2])]
    assert record["measured_s"] == exactly(2)
    kinds = [warning["kind"] for warning in record["warnings"]]
    assert kinds == ["host-behind"] * (spoilt == 1000)


def test_a_real_hosts_probes_are_bounded_by_time_whatever_the_crowd():
    assert most_links(400, 20, 0.01) == most_links(4000, 20, 0.01) == 80
    assert most_links(4000, 20, 0) == 16_000
