"""Turns what the edges reported into the round's account."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from hflbed.cloud.attempt import EdgeOutcome, Outcome
from hflbed.cloud.cluster import Absences, Cluster
from hflbed.protos import reports_pb2 as reports
from hflbed.records.reader import NOT_ASKED
from hflbed.transport.control.children import Missed

CLIENT_FIELDS = (
    *("edge", "share", "samples", "download_s", "compute_s", "train_s"),
    *("upload_s", "upload_bytes", "wait_s", "loss"),
)
EDGE_FIELDS = ("download_s", "gather_s", "aggregate_s", "backbone_s", "wait_s")

MANY_LOST = 0.1
_NOT_SELECTED = Missed("not-selected", "")

Entry = dict[str, Any]


@dataclass
class Account:
    """The `clients`, `edges` and `warnings` of a round's record."""

    clients: dict[str, Entry] = field(default_factory=dict)
    edges: dict[str, Entry] = field(default_factory=dict)
    warnings: list[Entry] = field(default_factory=list)

    @property
    def updates(self) -> int:
        return sum(entry["status"] == "ok" for entry in self.clients.values())


def draw_up(cluster: Cluster, outcome: Outcome, absences: Absences) -> Account:
    account = Account()
    if outcome.plan.unproven:
        message = "the plan is not proven optimal: raise time_limit_s in policy_options"
        account.warnings.append({"kind": "plan-unproven", "node": "cloud", "message": message})
    for client in cluster.settings.clients:
        missed = absences.get(client, _NOT_SELECTED)
        entry = account.clients[client] = _entry(CLIENT_FIELDS, missed.status, str(missed))
        if client in cluster.members.hellos:
            entry["samples"] = cluster.members.hellos[client][1].samples
    for edge in cluster.settings.edges:
        status = "idle" if edge in outcome.plan.problem.edges else "absent"
        account.edges[edge] = _entry(EDGE_FIELDS, status, "")

    last_arrival_s = max(result.arrived_s for result in outcome.edges.values())
    for name, result in outcome.edges.items():
        report = result.report
        entry = account.edges[name] = _entry(EDGE_FIELDS, result.status, result.reason)
        for key in ("download_s", "aggregate_s", "backbone_s"):
            entry[key] = _optional(report, key)
        entry["gather_s"] = sum(report.gather_s) if report.gather_s else None
        entry["wait_s"] = last_arrival_s - result.arrived_s if result.status == "ok" else None
        steps = defaultdict(list)
        for told in report.clients:
            steps[told.client].append(told)
        for client, share in outcome.plan.shares[name].items():
            account.clients[client] = _client_entry(name, result, steps[client]) | {
                "edge": name,
                "share": share,
                "samples": account.clients[client]["samples"],
            }
        warnings = [*report.warnings, *(w for told in report.clients for w in told.work.warnings)]
        account.warnings += map(warning_entry, {(w.kind, w.node): w for w in warnings}.values())
    return account


def describe_losses(statuses: Counter[str]) -> str | None:
    """A run that lost many updates still finishes, and its rounds may even look quick."""
    lost = Counter(
        {status: n for status, n in statuses.items() if status not in ("ok", *NOT_ASKED)}
    )
    asked = lost.total() + statuses["ok"]
    if lost.total() < MANY_LOST * max(asked, 1):
        return None
    causes = ", ".join(f"{count:,} {status}" for status, count in lost.most_common())
    return f"{lost.total():,} of {asked:,} updates did not reach the average: {causes}"


def warning_entry(warning: reports.Warning) -> Entry:
    return {"kind": warning.kind, "node": warning.node, "message": warning.message}


def _entry(fields: tuple[str, ...], status: str, reason: str) -> Entry:
    return {"status": status, **({"reason": reason} if reason else {}), **dict.fromkeys(fields)}


def _optional(message: Any, key: str) -> float | None:
    return float(getattr(message, key)) if message.HasField(key) else None


def _client_entry(edge: str, result: EdgeOutcome, steps: list[reports.ClientReport]) -> Entry:
    """With several edge rounds, each time is the mean over them."""
    if steps and (steps[-1].status != "ok" or result.status == "ok"):
        entry = _entry(CLIENT_FIELDS, steps[-1].status, steps[-1].reason)
    else:
        entry = _entry(CLIENT_FIELDS, "edge-lost", f"{edge} was lost: {result.reason}")
    if started := [told for told in steps if told.HasField("ready_s")]:
        entry["compute_s"] = fmean(told.work.compute_s for told in started)
        entry["train_s"] = fmean(told.work.train_s for told in started)
        for key in ("handout_s", "queued_s"):
            if any(told.work.HasField(key) for told in started):
                entry[key] = fmean(getattr(told.work, key) for told in started)
        before_s = fmean(told.ready_s - told.work.queued_s for told in started)
        entry["download_s"] = max(0.0, before_s - entry["compute_s"])
        entry["upload_bytes"] = started[-1].upload_bytes
        entry |= {key: _optional(started[-1].work, key) for key in ("loss", "loss_rms")}
    if uploaded := [told for told in steps if told.HasField("upload_s")]:
        entry["upload_s"] = fmean(told.upload_s for told in uploaded)
        entry["wait_s"] = fmean(
            max(0.0, gather_s - told.ready_s - told.upload_s)
            for told, gather_s in zip(steps, result.report.gather_s, strict=False)
            if told.HasField("upload_s")
        )
        if uploaded[0].HasField("airtime_s"):
            entry["airtime_s"] = fmean(told.airtime_s for told in uploaded)
    return entry
