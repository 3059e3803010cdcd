"""Inside a Slurm job: spreads the nodes over the machines, with one step on each."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import Any

from hflbed.deploy.agent import free_ports, run_agent
from hflbed.deploy.certificates import Authority, identities
from hflbed.deploy.placement import HostPlacement, Placed
from hflbed.deploy.slurm.batch import slurm
from hflbed.errors import InputError, RunError
from hflbed.records.folder import RunFolder
from hflbed.records.tail import Tail
from hflbed.scenario import Scenario
from hflbed.transport.address import Address

POLL_S = 0.5
FAREWELL_S = 15.0


def spread(scenario: Scenario, machines: dict[str, str], port: int) -> dict[str, list[Placed]]:
    """Deal the cloud, the edges and then the clients to the machines (name: address) in turn."""
    placed: dict[str, list[Placed]] = {machine: [] for machine in machines}
    for node, machine in zip(identities(scenario), cycle(machines)):
        entry = Placed(identity=node)
        if node.role != "client":
            entry.address = Address(machines[machine], port if node.role == "cloud" else 0)
            anywhere = "::" if ":" in entry.address.host else "0.0.0.0"
            entry.listen = entry.address._replace(host=anywhere)
        placed[machine].append(entry)
    return {machine: nodes for machine, nodes in placed.items() if nodes}


def run_job(scenario: Scenario, out: Path, *, resume: bool) -> Iterator[dict[str, Any]]:
    """Run the scenario in this allocation, yielding its events and rounds as they come."""
    folder = RunFolder(out)
    requeued = int(os.environ.get("SLURM_RESTART_COUNT", 0)) > 0
    with folder.claimed(scenario, resume=resume or (requeued and folder.run.exists())):
        tails = Tail(folder.rounds), Tail(folder.events)
    placed = spread(scenario, _machines(), next(free_ports()))
    cloud = next(iter(placed.values()))[0].address
    assert cloud
    authority = Authority.create()  # its key never leaves this process
    steps: list[subprocess.Popen[bytes]] = []
    try:
        for machine, nodes in placed.items():
            placement = HostPlacement.issued(nodes, cloud, authority)
            steps.append(_start_step(machine, scenario, placement, out))
        running = True
        while running:
            time.sleep(POLL_S)
            running = steps[0].poll() is None
            rounds, events = (tail.read() for tail in tails)
            yield from sorted(events + rounds, key=lambda line: line["round"])
    finally:
        _end_steps(steps)
    if steps[0].returncode == 130:
        raise KeyboardInterrupt
    if steps[0].returncode:
        raise RunError(f"the run failed: see the lines above, and {folder.log('cloud').parent}")


def _machines() -> dict[str, str]:
    """Return each machine's address. This one is first, since the cloud's port is found here."""
    if "SLURM_JOB_NODELIST" not in os.environ:
        raise InputError("this runs only inside a job: use `hflbed deploy slurm`")
    nodes = f"--nodes={os.environ['SLURM_JOB_NODELIST']}"
    lines = slurm(["sinfo", "--all", "--Node", "--noheader", nodes, "--format=%N %o"]).splitlines()
    here = os.environ.get("SLURMD_NODENAME")
    return dict(sorted((line.split() for line in lines), key=lambda pair: pair[0] != here))


def _start_step(
    machine: str, scenario: Scenario, placement: HostPlacement, out: Path
) -> "subprocess.Popen[bytes]":
    """The keys go over Slurm's own connection, never through the shared file system."""
    cpus = os.environ.get("SLURM_CPUS_PER_TASK")
    srun = ["srun", "--nodes=1", "--ntasks=1", f"--nodelist={machine}", "--cpu-bind=none"]
    srun += ["--export=ALL", f"--cpus-per-task={cpus}" if cpus else "--whole"]
    step = subprocess.Popen(
        [*srun, sys.executable, "-P", "-m", "hflbed.deploy.slurm.job"], stdin=subprocess.PIPE
    )
    orders = [scenario.model_dump(mode="json"), placement.model_dump(mode="json"), str(out)]
    assert step.stdin
    with suppress(BrokenPipeError), step.stdin:  # srun says why it failed
        step.stdin.write(json.dumps(orders).encode() + b"\n")
    return step


def _end_steps(steps: "list[subprocess.Popen[bytes]]") -> None:
    """Steps end by themselves after a run, or on Slurm's signal. Any other is ended here."""
    give_up = time.monotonic() + FAREWELL_S
    for step in steps:
        try:
            step.wait(max(0.0, give_up - time.monotonic()))
        except subprocess.TimeoutExpired:
            step.terminate()


def _step() -> None:
    scenario, placement, out = json.loads(sys.stdin.readline())
    try:
        run_agent(
            Scenario.model_validate(scenario), HostPlacement.model_validate(placement), Path(out)
        )
    except (InputError, RunError) as error:
        sys.exit(f"hflbed: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    _step()
