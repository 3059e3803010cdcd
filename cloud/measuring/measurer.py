"""Everything that the cloud measures between rounds, so that it can plan the next one."""

import asyncio
from collections import Counter, defaultdict
from dataclasses import dataclass

from hflbed.clock import now
from hflbed.cloud.cluster import Cluster
from hflbed.cloud.measuring.backbones import BackboneProber
from hflbed.cloud.measuring.calibration import Absences, calibrate
from hflbed.cloud.measuring.links import Link, LinkProber
from hflbed.cloud.planning import PlannerInput, planner_input, sample_clients
from hflbed.protos import control_pb2 as control
from hflbed.transport.control.children import Missed
from hflbed.transport.transfer.downloads import Offer

# The cloud cannot know which edges a client will reach, so it waits for the dialling to die down.
QUIET_S = 1.5
MAX_SETTLING_S = 30.0


@dataclass
class Costs:
    """What was spent on a round outside its measured time."""

    probe_s: float = 0.0
    probe_bytes: int = 0
    calibration_s: float = 0.0
    staging_s: float = 0.0
    plan_s: float = 0.0
    attempts: int = 0
    lost_s: float = 0.0


class Measurer:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._links = LinkProber(cluster)
        self.backbones = BackboneProber(cluster)
        self.fresh: set[Link] = set()
        self.doubted: set[Link] = set()
        self._settled: set[str] = set()
        self._uncalibrated: Absences = {}

    async def refresh(self, moment: control.Moment, model: Offer, costs: Costs) -> None:
        """Probe the links that are due, and calibrate the nodes that are new."""
        started = now()
        newcomers = await self._settle()
        await asyncio.gather(
            self._links.refresh(moment, fresh=self.fresh, doubted=self.doubted),
            self.backbones.measure_new(moment),
        )
        probed = now()
        edge_of = self._spread(
            {c: e for c, e in self._reach().items() if c not in self._cluster.estimates.compute}
        )
        self._uncalibrated = await calibrate(self._cluster, moment, model, edge_of)
        self.backbones.count_overdue()
        costs.probe_s += 0.0 if newcomers else probed - started
        costs.calibration_s += now() - (started if newcomers else probed)
        costs.probe_bytes += self._links.probed_bytes + self.backbones.probed_bytes
        self._links.probed_bytes = self.backbones.probed_bytes = 0

    def problem(self, round_: int) -> tuple[PlannerInput, Absences]:
        """The planner's input for the clients that take part, and why the others do not."""
        cluster, reach = self._cluster, self._reach()
        members, estimates = cluster.members, cluster.estimates
        absences = {}
        for name in cluster.settings.clients:
            if name not in members.clients:
                absences[name] = Missed("absent", "it is not connected")
            elif not members.clients[name].hello.samples:
                absences[name] = Missed("no-data", "it holds no samples")
            elif name not in reach:
                absences[name] = Missed("unreachable", "it has no working link to a working edge")
            elif name not in estimates.compute:
                absences[name] = self._uncalibrated.get(
                    name, Missed("absent", "it is not measured yet")
                )
        available = reach.keys() - absences.keys()
        clients = sample_clients(cluster.settings, round_, available)
        absences |= dict.fromkeys(available - set(clients), Missed("not-sampled", ""))
        edges = [
            edge
            for edge in cluster.settings.edges
            if edge in members.edges and edge in estimates.backbone
        ]
        problem = planner_input(estimates, clients, edges, reach, cluster.settings.edge_rounds)
        return problem, absences

    async def _settle(self) -> bool:
        """If nodes have joined, wait until they have dialled each other. Say whether any had."""
        members = self._cluster.members
        if self._settled.issuperset(members.hellos) and not members.returned:
            return False
        self._cluster.events.add("progress", None, "measuring links and training times")

        def meshed() -> bool:
            return all(
                members.clients.keys() <= heard.keys() for heard in members.attached.values()
            )

        give_up, seen = now() + MAX_SETTLING_S, -1
        while members.changes != seen and now() < give_up:
            seen = members.changes
            if await members.wait_until(meshed, QUIET_S):
                break
        for node in members.returned:
            self._cluster.estimates.forget(node)
        self.fresh = {link for link in self.fresh if members.returned.isdisjoint(link)}
        members.returned.clear()
        self._settled = set(members.hellos)
        return True

    def _reach(self) -> dict[str, list[str]]:
        """For each client, the measured edges to which it has a live, measured link."""
        estimates, reach = self._cluster.estimates, defaultdict(list)
        for client, edge, _ in self._cluster.links():
            if edge in estimates.backbone and edge in estimates.links(client):
                reach[client].append(edge)
        return dict(reach)

    @staticmethod
    def _spread(reach: dict[str, list[str]]) -> dict[str, str]:
        """Any edge will do for calibration, so load them evenly."""
        load: Counter[str] = Counter()
        edge_of = {}
        for client, edges in reach.items():
            edge_of[client] = min(edges, key=load.__getitem__)
            load[edge_of[client]] += 1
        return edge_of
