"""Estimates and rounds across a long, lossy link: python benchmarks/long_links.py [CASE]...

It needs root, and Debian's vde-switch and vde-wirefilter. The cloud and one client are in one
network namespace, and the edge is in another. A case is RTT_MS,LOSS_PERCENT,MBPS,MODEL_MB, where
0 Mbit/s is no limit.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

NEAR, FAR = "10.78.0.1", "10.78.0.2"
CASES = ("20,0,50,2.4", "80,0,50,2.4", "200,0,50,2.4", "200,0,0,40", "20,1,50,2.4", "200,1,50,2.4")
REPEATS = 4


@contextmanager
def long_link(rtt_ms, loss_percent, mbps, folder):
    """Yield a function that starts a command at the near end or the far one."""
    spaces = {NEAR: f"hflbed-{os.getpid()}-near", FAR: f"hflbed-{os.getpid()}-far"}
    with ExitStack() as stack:

        def start(end, *command, **options):
            process = subprocess.Popen(["ip", "netns", "exec", spaces[end], *command], **options)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        def run(end, command):
            assert start(end, *command.split()).wait() == 0

        for space in spaces.values():
            subprocess.run(["ip", "netns", "add", space], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", space])
        quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        for tap in "ab":
            run(NEAR, f"ip tuntap add dev tap{tap} mode tap")
        start(NEAR, "vde_switch", "--hub", "--tap=tapa", f"--sock={folder}/vde", **quiet)
        time.sleep(0.5)
        faults = ["-d", str(rtt_ms / 2), *["-l", str(loss_percent)] * bool(loss_percent)]
        start(NEAR, "wirefilter", "-v", f"{folder}/vde:tap://tapb", *faults, **quiet)
        time.sleep(0.5)
        run(NEAR, f"ip link set tapb netns {spaces[FAR]}")
        for end, tap in ((NEAR, "tapa"), (FAR, "tapb")):
            run(end, f"ip address add {end}/24 dev {tap}")
            run(end, f"ip link set {tap} up txqueuelen 10000")
            run(end, "ip link set lo up")
            if mbps:
                run(
                    end, f"tc qdisc add dev {tap} root tbf rate {mbps}mbit burst 32kb latency 200ms"
                )
        yield start


def receive(size):
    """As an edge does, time each transfer from its first byte to its last."""
    with socket.create_server((FAR, 7799)) as server:
        print(flush=True)
        peer, times_s = server.accept()[0], []
        for _ in range(REPEATS):
            left, started = size - len(peer.recv(1)), time.monotonic()
            while left:
                left -= len(peer.recv(min(left, 1 << 20)))
            times_s.append(time.monotonic() - started)
            peer.sendall(b".")
    print(median(times_s[1:]))


def send(size):
    """One connection serves all, with a pause between them, as between rounds."""
    with socket.create_connection((FAR, 7799)) as peer:
        for _ in range(REPEATS):
            peer.sendall(bytes(size))
            peer.recv(1)
            time.sleep(1)


def plain_tcp_s(start, size):
    receiver = start(FAR, sys.executable, __file__, "receive", str(size), stdout=subprocess.PIPE)
    receiver.stdout.readline()
    start(NEAR, sys.executable, __file__, "send", str(size))
    return float(receiver.communicate(timeout=600)[0])


def rounds(start, size, folder):
    scenario = {
        "rounds": REPEATS,
        "enforce_shares": False,
        "task": {"name": "payload", "parameters": size // 4},
        "edges": [{"name": "e"}],
        "clients": [{"name": "c", "compute_s": 1}],
    }
    (file := folder / "scenario.json").write_text(json.dumps(scenario))

    def node(end, role, *more):
        log = (folder / f"{role}.log").open("w")
        return start(end, sys.executable, "-m", "hflbed", role, file, *more, stderr=log, stdout=log)

    cloud = f"--cloud={NEAR}:7700"
    node(FAR, "edge", "--name=e", cloud, f"--listen={FAR}:7700", "--insecure")
    node(NEAR, "client", "--name=c", cloud)
    node(NEAR, "cloud", f"--listen={NEAR}:7700", f"--out={folder}/run", "--insecure").wait(900)
    return list(map(json.loads, (folder / "run/rounds.jsonl").read_text().splitlines()))


def measure(case):
    rtt_ms, loss_percent, mbps, megabytes = map(float, case.split(","))
    size = int(megabytes * 1e6)
    with (
        tempfile.TemporaryDirectory() as path,
        long_link(rtt_ms, loss_percent, mbps, Path(path)) as start,
    ):
        tcp_s, records = plain_tcp_s(start, size), rounds(start, size, Path(path))
    assert len(records) == REPEATS

    def middle(value):
        return median(map(value, records))

    upload_s = middle(lambda record: record["clients"]["c"]["upload_s"])
    estimate_s = middle(lambda record: record["estimates"]["upload_s"][0][0])
    round_s, predicted_s = (middle(lambda r, k=key: r[k]) for key in ("measured_s", "predicted_s"))
    return (
        *(
            f"{rtt_ms:g}",
            f"{loss_percent:g}%",
            f"{mbps:g}" if mbps else "no limit",
            f"{megabytes:g}",
        ),
        *(f"{tcp_s:.2f}", f"{upload_s:.2f}", f"{estimate_s / upload_s - 1:+.1%}"),
        *(f"{round_s:.2f}", f"{predicted_s / round_s - 1:+.1%}"),
        sum(record["attempts"] - 1 for record in records),
    )


if __name__ == "__main__":
    if sys.argv[1:2] in (["send"], ["receive"]):
        sys.exit(globals()[sys.argv[1]](int(sys.argv[2])))
    from harness import row, table

    table(
        "Medians",
        *("round trip, ms", "loss", "Mbit/s", "MB", "plain TCP, s", "upload, s", "its estimate"),
        *("round, s", "its prediction", "updates lost"),
    )
    for one in sys.argv[1:] or CASES:
        row(*measure(one))
