"""A child whose parent is away, on the virtual clock."""

import logging
from itertools import pairwise

import pytest

from hflbed import RunError
from hflbed.clock import now
from hflbed.deploy.virtual.loop import VirtualLoop
from hflbed.protos import control_pb2 as control
from hflbed.transport.control.parent import ParentLink
from hflbed.transport.security import CLOUD, Identity
from hflbed.transport.wire.memory import MemoryWire, Network


def calls_s(name):
    times_s = []

    class Nobody(dict):
        def get(self, _):
            times_s.append(now())

    network = Network(15)
    network.servers = Nobody()
    link = ParentLink(MemoryWire(network, Identity("client", name)), "pi:1", CLOUD)
    with pytest.raises(
        RunError, match="could not join the cloud at pi:1 for 40 s: nothing listens"
    ):
        VirtualLoop().run(link.serve(control.Hello(), None, 40))
    return times_s


def test_redialling_backs_off_and_differs_from_node_to_node():
    first, second = calls_s("x"), calls_s("y")
    gaps_s = [later - earlier for earlier, later in pairwise(first)]
    assert gaps_s[0] <= 0.25 and 1.5 <= gaps_s[6] <= 3 and first[-1] == 40
    assert set(first) & set(second) == {0, 40}


def test_it_says_why_it_cannot_join_and_for_how_long_it_tries_and_repeats_that(caplog):
    with caplog.at_level(logging.WARNING):
        calls_s("x")
    assert caplog.messages == [
        f"cannot join the cloud at pi:1: nothing listens there; trying until {left_s} s from now"
        for left_s in (38, 23, 8)
    ]
