"""Kills and freezes nodes at random moments: python benchmarks/soak.py [--faults N] [--seed S]"""

import argparse
import queue
import random
import socket
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import psutil
from harness import PAYLOAD, row, table
from lab import check_payload_model

from hflbed import load_scenario, read_run
from hflbed.deploy.processes import Processes
from hflbed.deploy.specs import NodeSpec
from hflbed.records.folder import RunFolder
from hflbed.records.tail import Tail
from hflbed.transport.address import Address
from hflbed.transport.security import CLOUD, Identity, Security

HANG_S = 90
SCENARIO = {
    "rounds": 100_000,
    "retries": 10,
    "task": PAYLOAD,
    "edges": [{"name": "edge", "count": 4, "backbone_s": 0.1}],
    "clients": [{"name": "client", "count": 12, "compute_s": 0.2, "upload_s": 0.1}],
}


class Soak:
    def __init__(self, scenario, folder, processes, exits):
        self.folder, self.processes, self.exits = folder, processes, exits
        self.events, self.rounds = Tail(folder.events), Tail(folder.rounds)
        self.roles = {node.name: "edge" for node in scenario.edges}
        self.roles |= {node.name: "client" for node in scenario.clients}
        self.up, self.struck, self.noticed = set(), {}, defaultdict(list)
        self.seen, self.progressed = [], time.monotonic()
        self.family = set()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            cloud = Address(*probe.getsockname())
        processes.start(NodeSpec(Security(CLOUD), cloud, folder=folder), folder.log("cloud"))
        for name, role in self.roles.items():
            spec = NodeSpec(Security(Identity(role, name)), cloud, listen=cloud._replace(port=0))
            processes.start(spec, folder.log(name))

    def wait(self, condition):
        """Meanwhile, bring each node back once the cloud has noticed that it is gone."""
        while not condition():
            time.sleep(0.02)
            assert self.exits.empty(), f"a process ended by itself: {self.exits.get()}"
            assert time.monotonic() - self.progressed < HANG_S, "the run hangs"
            if records := self.rounds.read():
                self.seen += records
                self.progressed = time.monotonic()
            for event in self.events.read():
                if event["kind"] == "joined":
                    self.up.add(event["node"])
                elif event["kind"] == "left":
                    assert event["node"] in self.struck, f"{event['node']} was wrongly given up"
                    action, at = self.struck.pop(event["node"])
                    self.noticed[action, self.roles[event["node"]]].append(event["at"] - at)
                    self.processes.act(event["node"], "return")

    def pause(self, seconds):
        until = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > until)

    def settle(self):
        self.wait(lambda: len(self.up) == len(self.roles))
        done = len(self.seen)
        self.wait(lambda: len(self.seen) > done + 1)

    def strike(self, name, action):
        self.family |= set(psutil.Process().children(recursive=True))
        if name == "cloud":
            self.wait(lambda: len(self.up) == len(self.roles))
            self.processes.act(name, "crash")
            self.up.clear()
            self.processes.act(name, "return")
            self.settle()
            return
        peers = {peer for peer, role in self.roles.items() if role == self.roles[name]}
        self.wait(lambda: name in self.up and len(peers & self.up) > 1)
        self.up.remove(name)
        self.struck[name] = (action, time.time())
        self.processes.act(name, action)


def check(folder, seen):
    records = list(read_run(folder.path).rounds)
    assert records[: len(seen)] == seen, "a finished round was lost or changed"
    check_payload_model(folder.path, atol=5e-5)
    return records


def main(faults, seed):
    scenario, draw, exits = load_scenario(SCENARIO), random.Random(seed), queue.Queue()
    folder, restarts = RunFolder(Path(tempfile.mkdtemp(prefix="hflbed-soak-"))), 0
    print(f"Running in {folder.path}", flush=True)
    with (
        folder.claimed(scenario, resume=False),
        Processes(scenario, ["cloud", "edge", "client"], exits) as processes,
    ):
        soak = Soak(scenario, folder, processes, exits)
        soak.settle()
        for _ in range(faults):
            soak.pause(draw.uniform(0, 2))
            name = draw.choice(["cloud", *soak.roles])
            restarts += name == "cloud"
            soak.strike(name, draw.choice(["crash", "crash", "freeze"]))
        soak.settle()
        processes.act("cloud", "interrupt")
        assert exits.get(timeout=HANG_S)[:2] == ("cloud", 130)
    assert not [process for process in soak.family if process.is_running()], "a process is left"
    records = check(folder, soak.seen)
    table("Noticed after", "fault", "count", "median, s", "worst, s")
    for (action, role), delays in sorted(soak.noticed.items()):
        row(f"{role} {action}", len(delays), f"{median(delays):.2f}", f"{max(delays):.2f}")
    print(f"\n{faults} faults, {restarts} of them to the cloud; {len(records)} whole rounds.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    main(**vars(parser.parse_args()))
