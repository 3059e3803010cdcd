"""The cloud process: it starts or resumes a run, and records how it ended."""

import asyncio
import os
import signal
import socket
from contextlib import suppress
from typing import Any

from hflbed.cloud.checkpoint import Checkpoint, restore
from hflbed.cloud.cluster import Cluster
from hflbed.cloud.journal import Journal
from hflbed.cloud.loop import RoundLoop
from hflbed.cloud.roster import Roster
from hflbed.errors import RunError, describe_failure
from hflbed.learning.roles import Evaluator, make_evaluator, prepare
from hflbed.results.folder import RunFolder
from hflbed.scenario import Scenario
from hflbed.scheduling.planner import load_policy
from hflbed.transport.address import Address
from hflbed.transport.channels import listen
from hflbed.transport.children import ControlService
from hflbed.transport.gate import Gate
from hflbed.transport.inbox import serve_transfers
from hflbed.transport.security import Identity, Security


def run_cloud(
    scenario: Scenario, security: Security, address: Address, folder: RunFolder, *, threads: int
) -> None:
    """Run the scenario into a claimed folder, from its checkpoint if it has one."""
    load_policy(scenario.policy, scenario.policy_options)  # or plan_s would include its imports
    prepare(scenario)
    evaluator = make_evaluator(scenario, threads=threads)
    state = restore(folder, evaluator.layout) or Checkpoint(evaluator.initial_model())
    # Not asyncio.run: it would wait for a thread that is stuck in a user's code.
    loop = asyncio.new_event_loop()
    serving = loop.create_task(_serve(scenario, security, address, folder, evaluator, state))
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, serving.cancel)
    try:
        loop.run_until_complete(serving)
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


async def _serve(
    scenario: Scenario,
    security: Security,
    address: Address,
    folder: RunFolder,
    evaluator: Evaluator,
    state: Checkpoint,
) -> None:
    server, address = listen(address, security, scenario.liveness_timeout_s)
    journal = Journal(folder)
    journal.round = state.round + 1
    nodes = [Identity("edge", edge.name) for edge in scenario.edges]
    nodes += [Identity("client", client.name) for client in scenario.clients]
    gate = Gate(security, nodes, lambda message: journal.event("refused", None, message))
    roster = Roster(scenario, evaluator.layout, journal)
    ControlService(server, gate, roster)
    shelf, inbox = serve_transfers(server, gate)
    cluster = Cluster(scenario, evaluator.layout, roster, state.estimates, shelf, inbox, journal)
    enforce_shares = scenario.enforce_shares
    if enforce_shares is None:
        enforce_shares = not address.is_loopback
    rounds = RoundLoop(cluster, folder, evaluator, state, enforce_shares)

    folder.begin(scenario, model_bytes=evaluator.layout.nbytes(), enforce_shares=enforce_shares)
    await server.start()
    journal.event("listening", "cloud", str(address))
    running = asyncio.create_task(_run(cluster, folder, rounds, state.round))
    try:
        await asyncio.wait((running, roster.failure), return_when=asyncio.FIRST_COMPLETED)
        if roster.failure.done():
            raise RunError(roster.failure.result())
        running.result()
        folder.end("finished", "")
        await roster.dismiss("")
    except asyncio.CancelledError:
        # The nodes are not dismissed: those that were started on their own await a resumed cloud.
        with suppress(RunError):
            folder.end("interrupted", "stopped by a signal")
        raise
    except Exception as error:
        running.cancel()
        failure = describe_failure(error)
        with suppress(RunError):
            folder.append_event("error", journal.round, None, failure)
            folder.end("failed", failure)
        await roster.dismiss(failure)
        raise RunError(failure) from None
    finally:
        journal.closed = True
        running.cancel()
        await server.stop(None)


async def _run(cluster: Cluster, folder: RunFolder, rounds: RoundLoop, done: int) -> None:
    if done >= cluster.scenario.rounds:
        return
    await _await_nodes(cluster, excused=await rounds.faults.restore(done))
    for node in (*cluster.scenario.edges, *cluster.scenario.clients):
        if not cluster.roster.is_up(node.name):
            cluster.estimates.forget(node.name)  # the checkpoint's will be stale when it returns
    nodes = _describe_nodes(cluster.roster)
    folder.write_nodes(nodes)
    for round_ in range(done + 1, cluster.scenario.rounds + 1):
        await rounds.run_round(round_)
        if (now := _describe_nodes(cluster.roster)) != nodes:  # one joined late, or was restarted
            folder.write_nodes(nodes := now)


async def _await_nodes(cluster: Cluster, excused: set[str]) -> None:
    """Wait for every node. After the timeout, go on without the missing ones if that can work."""
    scenario, roster = cluster.scenario, cluster.roster
    names = [node.name for node in (*scenario.edges, *scenario.clients)]

    def missing() -> list[str]:
        return [name for name in names if not roster.is_up(name) and name not in excused]

    if await roster.wait_until(lambda: not missing(), scenario.startup_timeout_s):
        return
    message = (
        f"{', '.join(missing())} did not join within {scenario.startup_timeout_s:g} s "
        "(startup_timeout_s)"
    )
    if not roster.edges or len(roster.clients) < scenario.min_updates:
        raise RunError(message)
    cluster.journal.event("warning", None, f"{message}: going on without them until they do")


def _describe_nodes(roster: Roster) -> dict[str, dict[str, Any]]:
    nodes = {"cloud": {"role": "cloud", "host": socket.gethostname(), "pid": os.getpid()}}
    for name, (role, hello) in roster.hellos.items():
        nodes[name] = {"role": role, "host": hello.host, "pid": hello.pid}
        if role == "client":
            nodes[name] |= {"device": hello.device, "samples": hello.samples}
    return nodes
