"""What the parts of the cloud share."""

from collections.abc import Iterable
from dataclasses import dataclass

from hflbed.cloud.events import EventLog
from hflbed.cloud.measuring.estimates import Estimates
from hflbed.cloud.membership import Membership
from hflbed.cloud.settings import CloudSettings
from hflbed.protos import reports_pb2 as reports
from hflbed.tensors.layout import Layout
from hflbed.transport.transfer.downloads import Downloads
from hflbed.transport.transfer.uploads import Uploads

UNMEASURED_DEADLINE_S = 24 * 3600.0


@dataclass
class Cluster:
    settings: CloudSettings
    layout: Layout
    members: Membership
    estimates: Estimates
    downloads: Downloads
    uploads: Uploads
    events: EventLog

    @property
    def update_bytes(self) -> int:
        return self.layout.nbytes(self.settings.upload_format)

    @property
    def unmeasured_deadline_s(self) -> float:
        """How long to wait for work whose time nothing predicts yet."""
        return self.settings.round_timeout_s or UNMEASURED_DEADLINE_S

    def links(self) -> Iterable[tuple[str, str, bool]]:
        """Each connected client and edge that are connected to each other, and shares_apply."""
        for edge, clients in self.members.attached.items():
            for client, shares_apply in clients.items():
                if client in self.members.clients and self.members.clients[client].hello.samples:
                    yield client, edge, shares_apply

    def observe_edge(self, edge: str, report: reports.EdgeReport, queueing_s: float = 0.0) -> None:
        if report.HasField("backbone_s"):
            self.estimates.observe(self.estimates.backbone, edge, report.backbone_s)
        if report.HasField("download_s"):
            self.estimates.observe(
                self.estimates.download, edge, report.download_s, noise_s=queueing_s
            )
