"""A round with no training and no shaping: python benchmarks/overhead.py [--flower PYTHON]"""

import argparse
import json
import os
import subprocess
from itertools import pairwise
from pathlib import Path
from statistics import median

from harness import row, run, table, unshaped

EDGES = 4
WARM_UP, ROUNDS = 2, 10


def ours(clients, **keys):
    records = run(unshaped(clients, EDGES, ROUNDS, **keys))[WARM_UP:]
    starts = [record["elapsed_s"] for record in records]
    return [record["measured_s"] for record in records], [b - a for a, b in pairwise(starts)]


def flower(python, clients):
    quiet = {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}
    done = subprocess.run(
        [python, Path(__file__).with_name("flower_peer.py"), str(clients), str(ROUNDS)],
        env=os.environ | quiet,
        capture_output=True,
        timeout=600,
        check=True,
    )
    rounds = json.loads(done.stdout.splitlines()[-1])[WARM_UP:]
    return [end - start for start, end in rounds], [b[0] - a[0] for a, b in pairwise(rounds)]


def medians(samples):
    return [median(value for sample in samples for value in sample[part]) for part in (0, 1)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flower", metavar="PYTHON", help="a Python that has flwr installed")
    parser.add_argument("--clients", type=int, nargs="+", default=[20, 100])
    parser.add_argument("--repeats", type=int, default=2)
    settings = parser.parse_args()
    table(
        "Median seconds",
        "clients",
        "round",
        "start to start",
        "Flower's, both",
        "ratios",
        "round, packed in 2 processes",
    )
    for count in settings.clients:
        mine, packed, theirs = [], [], []
        for _ in range(settings.repeats):  # in turn, so that both meet the same machine
            mine.append(ours(count, client_processes="each"))
            packed.append(ours(count, client_processes=2))
            if settings.flower:
                theirs.append(flower(settings.flower, count))
        cells = [f"{value:.3f}" for value in medians(mine)]
        if theirs:
            pairs = list(zip(medians(mine), medians(theirs), strict=True))
            cells.append(", ".join(f"{other:.3f}" for _, other in pairs))
            cells.append(", ".join(f"{own / other:.2f}" for own, other in pairs))
        row(count, *cells, *[""] * (4 - len(cells)), f"{medians(packed)[0]:.3f}")
