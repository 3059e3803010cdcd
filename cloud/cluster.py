"""What the parts of the cloud share."""

from collections.abc import Iterable
from dataclasses import dataclass

from hflbed.cloud.estimates import Estimates
from hflbed.cloud.journal import Journal
from hflbed.cloud.roster import Roster
from hflbed.learning.layout import Layout
from hflbed.protos import reports_pb2 as reports
from hflbed.scenario import Scenario
from hflbed.transport.inbox import Inbox
from hflbed.transport.shelf import Shelf

UNMEASURED_DEADLINE_S = 24 * 3600.0


@dataclass
class Cluster:
    scenario: Scenario
    layout: Layout
    roster: Roster
    estimates: Estimates
    shelf: Shelf
    inbox: Inbox
    journal: Journal

    @property
    def update_bytes(self) -> int:
        return self.layout.nbytes(self.scenario.upload_format)

    @property
    def unmeasured_deadline_s(self) -> float:
        """How long to wait for work whose time nothing predicts yet."""
        return self.scenario.round_timeout_s or UNMEASURED_DEADLINE_S

    def links(self) -> Iterable[tuple[str, str, bool]]:
        """Each connected client and edge that are connected to each other, and shares_apply."""
        for edge, clients in self.roster.attached.items():
            for client, shares_apply in clients.items():
                if client in self.roster.clients and self.roster.clients[client].hello.samples:
                    yield client, edge, shares_apply

    def observe_edge(self, edge: str, report: reports.EdgeReport, queueing_s: float = 0.0) -> None:
        if report.HasField("backbone_s"):
            self.estimates.observe(self.estimates.backbone, edge, report.backbone_s)
        if report.HasField("download_s"):
            self.estimates.observe(
                self.estimates.download, edge, report.download_s, noise_s=queueing_s
            )
