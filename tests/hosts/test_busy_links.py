"""Nodes that are started by hand, behind one full link."""

import json
import signal
import sys
import time

import pytest
from hosts.machines import finish, read_lines, wait_until

pytestmark = [pytest.mark.hosts, pytest.mark.timeout(900)]

# The agent of a host, without the ssh that would start it.
CLIENTS = """
import sys
from pathlib import Path
from hflbed import load_scenario
from hflbed.deploy.node import run_node
from hflbed.deploy.specs import NodeSpec
from hflbed.transport.address import Address
from hflbed.transport.security import Identity, Security

first, *others = (Security(Identity("client", f"c-{index}")) for index in range(12))
others = tuple((one, Path("clients.log")) for one in others)
run_node(load_scenario("s.json"), NodeSpec(first, Address.parse(sys.argv[1]), others=others))
"""


def start(machine, role, *more):
    return machine.start(sys.executable, "-m", "hflbed", role, "s.json", *more)


@pytest.mark.parametrize(("mbps", "queue_ms", "megabytes"), [(10, 400, 4), (2, 2000, 0.6)])
def test_all_deliver_through_a_full_queue_and_a_freeze_is_still_noticed(
    campus, mbps, queue_ms, megabytes
):
    one, two, _ = campus.hosts
    scenario = {
        "rounds": 2,
        "task": {"name": "payload", "parameters": int(megabytes * 250_000)},
        "enforce_shares": False,
        "edges": [{"name": "e"}],
        "clients": [{"name": "c", "count": 12}],
    }
    for host in (one, two):
        host.write("s.json", json.dumps(scenario))
    two.network(f"tc qdisc add dev eth0 root tbf rate {mbps}mbit burst 16kb latency {queue_ms}ms")
    start(one, "cloud", "--listen=one:7700", "--out=out", "--insecure")
    start(one, "edge", "--name=e", "--cloud=one:7700", "--listen=one:7701", "--insecure")
    clients = two.start(sys.executable, "-c", CLIENTS, "one:7700")

    (record,) = wait_until(lambda: read_lines(one.home / "out/rounds.jsonl"), "round 1")
    assert [client["status"] for client in record["clients"].values()] == ["ok"] * 12
    assert record["attempts"] == 1 and record["measured_s"] > 12 * megabytes * 8 / mbps

    def left():
        return [e for e in read_lines(one.home / "out/events.jsonl") if e["kind"] == "left"]

    assert not left()
    two.processes()[0].send_signal(signal.SIGSTOP)
    frozen = time.time()
    try:
        wait_until(lambda: len(left()) == 12, "the freeze to be noticed")
    finally:
        clients.send_signal(signal.SIGCONT)  # nsenter has stopped with its child
    assert max(event["at"] for event in left()) - frozen < 25


def test_a_name_that_only_the_system_knows_resolves_and_an_unknown_one_is_explained(campus):
    one, _, _ = campus.hosts
    one.replace("nsswitch.conf", "hosts:", "hosts: myhostname files\n#")
    one.replace("hosts", " one\n", " other\n")
    nodes = {"edges": [{"name": "e"}], "clients": [{"name": "c"}]}
    one.write("s.json", json.dumps({"rounds": 1, "task": "payload", **nodes}))
    lost = start(one, "client", "--name=c", "--cloud=pi.local:7700")
    assert "does not know that name; trying until" in lost.stdout.readline()
    start(one, "edge", "--name=e", "--cloud=one:7700", "--listen=one:7701", "--insecure")
    start(one, "client", "--name=c", "--cloud=one:7700")
    finish(start(one, "cloud", "--listen=0.0.0.0:7700", "--out=out", "--insecure"))
    assert (one.home / "out/report.html").exists()
