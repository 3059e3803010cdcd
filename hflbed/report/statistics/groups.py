"""Sort runs into groups that differ only in their seed, and name each by what sets it apart."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hflbed.records.reader import Record
from hflbed.records.stretches import differing_files
from hflbed.report.statistics.series import RunSeries

_POLICY_KEYS = ("policy", "policy_options")
_MOST_KEYS_IN_LABEL = 2
# How long nodes wait for each other outside the rounds changes no measurement.
WAITING_KEYS = ("startup_timeout_s", "rejoin_timeout_s")


@dataclass(frozen=True)
class Group:
    """The repeats of one setting."""

    label: str
    runs: list[RunSeries]
    values: Record  # by dotted key: the settings that its label names

    @property
    def simulated(self) -> bool:
        return self.runs[0].simulated

    @property
    def counted(self) -> list[RunSeries]:
        """The runs that enter the statistics.

        A cut-off run has met other rounds' conditions, so it counts only if none has finished.
        """
        started = [run for run in self.runs if run.measured_s]
        return [run for run in started if run.status == "finished"] or started

    @property
    def by_seed(self) -> dict[str, list[RunSeries]]:
        """The counted runs. Those with one seed share its luck, so they make one sample."""
        seeds: dict[str, list[RunSeries]] = {}
        for run in self.counted:
            seeds.setdefault(run.seed, []).append(run)
        return seeds


def group_runs(runs: Sequence[RunSeries]) -> list[Group]:
    """Return the groups in the order of their first runs. No group mixes clocks, or code."""
    by_scenario: dict[str, list[RunSeries]] = {}
    for run in runs:
        by_scenario.setdefault(_key(run.scenario), []).append(run)
    alike = [members for same in by_scenario.values() for members in _by_code(same)]
    firsts = [members[0] for members in alike]
    keys = _label_keys(firsts)
    groups = [
        Group(label + _marks(same[0]), same, _values(same[0], keys))
        for label, members in zip(_labels(firsts, keys), alike, strict=True)
        for simulated in (False, True)
        if (same := [run for run in members if run.simulated == simulated])
    ]
    positions = {id(run): position for position, run in enumerate(runs)}
    return sorted(groups, key=lambda group: positions[id(group.runs[0])])


def is_grid(groups: Sequence[Group]) -> bool:
    """Whether every policy ran at each of the settings that the labels name."""
    pairs = {(group.runs[0].policy, str(group.values)) for group in groups}
    policies, settings = map(set, zip(*pairs, strict=True))
    return len(pairs) == len(policies) * len(settings)


def baseline_of(group: Group, groups: Sequence[Group]) -> Group:
    """The first group on its clock. In a grid of policies, the first at its own setting."""
    alike = [other for other in groups if other.simulated == group.simulated]
    if len({other.runs[0].policy for other in alike}) > 1 and is_grid(alike):
        return next(other for other in alike if other.values == group.values)
    return alike[0]


def live_twin(group: Group, groups: Sequence[Group]) -> Group | None:
    """Return the real runs of a simulated group's scenario, be they local or deployed."""
    ours = group.runs[0].scenario
    for other in groups if group.simulated else ():
        theirs = other.runs[0].scenario | {"enforce_shares": ours.get("enforce_shares")}
        edited = differing_files(other.runs[0].digests, group.runs[0].digests)
        if not (other.simulated or edited) and _key(theirs) == _key(ours):
            return other
    return None


def _key(scenario: Record) -> str:
    return json.dumps(_settings(scenario), sort_keys=True)


def _marks(run: RunSeries) -> str:
    if run.scenario.get("estimator") == "oracle":
        return " (simulated, oracle)"
    return " (simulated)" if run.simulated else ""


def _by_code(runs: Sequence[RunSeries]) -> list[list[RunSeries]]:
    """A run with no digests joins the others, if they all agree."""
    known = [run.digests for run in runs if run.digests is not None]
    assumed = known[0] if known and all(one == known[0] for one in known) else None
    found: dict[str, list[RunSeries]] = {}
    for run in runs:
        digests = assumed if run.digests is None else run.digests
        # What a resume changed has its own history, which no other run shares.
        found.setdefault(
            json.dumps([digests, run.changes and str(run.path)], sort_keys=True), []
        ).append(run)
    return list(found.values())


def _label_keys(firsts: Sequence[RunSeries]) -> list[str]:
    keys = differing_keys(firsts)
    # Options follow from the policy, unless one policy appears with several sets of them.
    if len({run.policy for run in firsts}) < len(firsts):
        keys = [key for key in _differing(firsts) if key != "policy"]
    return keys if len(keys) <= _MOST_KEYS_IN_LABEL else []


def _labels(firsts: Sequence[RunSeries], keys: Sequence[str]) -> list[str]:
    labels = [
        ", ".join([run.policy, *(f"{key}={value}" for key, value in _values(run, keys).items())])
        for run in firsts
    ]
    if len(set(labels)) < len(labels):
        labels = [f"{label} ({run.path.name})" for label, run in zip(labels, firsts, strict=True)]
    if len(set(labels)) < len(labels):
        labels = [f"{index}: {label}" for index, label in enumerate(labels, start=1)]
    return labels


def differing_keys(runs: Sequence[RunSeries]) -> list[str]:
    """Return the dotted scenario keys, other than the seed and the policy, that are not shared."""
    return [key for key in _differing(runs) if key.split(".")[0] not in _POLICY_KEYS]


def _differing(runs: Sequence[RunSeries]) -> list[str]:
    settings = [_settings(run.scenario) for run in runs]
    keys = [
        key
        for key in dict.fromkeys(key for one in settings for key in one)
        if any(one.get(key) != settings[0].get(key) for one in settings)
    ]
    # Where the number of nodes differs, the extra nodes' own keys say nothing more.
    # Nor do the options of strategies that differ.
    heads = {"clients", "edges", "strategy.name"}.intersection(keys)
    parts = {head.split(".")[0] for head in heads}
    return [key for key in keys if key in heads or key.split(".")[0] not in parts]


def _values(run: RunSeries, keys: Sequence[str]) -> Record:
    settings = _settings(run.scenario)
    return {key: settings[key] for key in keys if key in settings}


def _settings(scenario: Record) -> Record:
    return {
        key: value for key, value in _leaves(scenario, "") if key not in ("seed", *WAITING_KEYS)
    }


def _leaves(value: object, key: str) -> Iterator[tuple[str, object]]:
    if isinstance(value, list) and all(isinstance(one, dict) and "name" in one for one in value):
        yield key, len(value)  # reads as "clients=20" in a label
        value = {node["name"]: node for node in value}
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(inner, f"{key}.{name}" if key else str(name))
    elif value is not None:
        yield key, value
