"""Measured rounds against the paper's formula: python benchmarks/rounds.py [PART]..."""

import argparse
from itertools import pairwise
from statistics import fmean, median

from harness import row, run, table

from hflbed import load_scenario, scheduling
from hflbed.emulation.truth import true_instance
from hflbed.learning.roles import model_layout

HEADINGS = (
    *("run", "rounds", "median measured_s", "above the formula: median, worst"),
    *("predicted_s off by: median, worst", "waiting for probes", "client moves", "warnings"),
)


def formula_s(scenario, layout, record):
    """The latency model on the scenario's true values and the plan that was used."""
    edges = [edge.name for edge in scenario.edges]
    clients = record["clients"].values()
    return scheduling.latency(
        true_instance(scenario, round=record["round"], layout=layout),
        [edges.index(client["edge"]) for client in clients],
        [client["share"] for client in clients],
    )


def spread(errors):
    return f"{median(errors):+.1%}, {max(errors, key=abs):+.1%}"


def measure(label, name, *overrides):
    scenario = load_scenario(name, overrides)
    records, layout = run(scenario), model_layout(scenario)
    plans = [[client["edge"] for client in record["clients"].values()] for record in records]
    run_s = records[-1]["elapsed_s"] - sum(record["staging_s"] for record in records)
    row(
        label,
        len(records),
        f"{median(r['measured_s'] for r in records):.2f}",
        spread([r["measured_s"] / formula_s(scenario, layout, r) - 1 for r in records]),
        spread([r["predicted_s"] / r["measured_s"] - 1 for r in records]),
        f"{sum(r['probe_s'] for r in records) / run_s:.1%}",
        sum(a != b for old, new in pairwise(plans) for a, b in zip(old, new, strict=True)),
        sum(len(r["warnings"]) for r in records),
    )
    return records


def demo(_):
    table("The demo", *HEADINGS)
    runs = [measure(policy, "demo", f"policy={policy}") for policy in ("tsdp-assisted", "max-snr")]
    after = [fmean(record["measured_s"] for record in records[5:]) for records in runs]
    print(f"\nRounds 6 to 10: {after[0]:.2f} s against {after[1]:.2f} s")


def steady(_):
    table("Steady links", *HEADINGS)
    measure("(20, 4)", "paper-20x4", "time_scale=0.2", "rounds=6")
    measure("(40, 4)", "paper-40x4", "time_scale=0.07", "rounds=6")


def paper(_):
    table("The paper's (16, 2) at d2 = 200", *HEADINGS)
    runs = [measure(p, "paper-16x2", f"policy={p}", "rounds=3") for p in ("tsdp", "max-snr")]
    ours, theirs = (fmean(record["measured_s"] for record in records) for records in runs)
    print(f"\nGain in measured time: {1 - ours / theirs:.2%}")


def staged(settings):
    table("The CNN training for real, staged", *HEADINGS)
    path = [f"task.path={settings.images}"] if settings.images else []
    common = ("compute_mode=staged", "rounds=4", "task.epochs=null", "task.steps=10", *path)
    measure("(20, 4)", "paper-cifar10", "time_scale=0.1", *common)
    measure("(40, 4)", "paper-cifar10-40", "time_scale=0.08", *common)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (demo, steady, paper, staged)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--images", help="CIFAR-10 as an image folder, instead of a download")
    arguments = parser.parse_args()
    for chosen in arguments.parts or parts:
        parts[chosen](arguments)
