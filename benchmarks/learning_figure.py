"""Draw the paper's figure of accuracy against time from one finished run.

With every client in every round, the policy changes how long a round takes but not its result.
So one run's measured accuracy serves all policies, each at its own modelled round time.

    python benchmarks/learning_figure.py RUN_DIR [--out FOLDER/STEM]
"""

import argparse
from pathlib import Path

from hflbed.emulation.truth import needs_layout, true_instance
from hflbed.errors import InputError
from hflbed.learning.roles import model_layout
from hflbed.records.reader import Run, read_run
from hflbed.report.figures.canvas import FORMATS, drawing, save
from hflbed.report.figures.look import Look
from hflbed.scenario import Scenario
from hflbed.scheduling import plan

# The paper names three of its five curves; bag and tsdp-bag, the steps between, are assumed.
POLICIES = ("max-snr", "bag", "tsdp-bag", "tsdp-bag-dba", "tsdp-bag-dba-cpr")


def check(run: Run) -> None:
    """Refuse a run whose accuracy would not hold under another policy."""
    if run.status != "finished":
        raise InputError(f"{run.path} is {run.status}, not finished")
    if run.scenario["edge_rounds"] != 1:
        raise InputError("with several edge rounds, the model depends on the association")
    for record in run.rounds:
        if record["accuracy"] is None:
            raise InputError(f"round {record['round']} has no accuracy")
        for name, client in record["clients"].items():
            if client["status"] != "ok":
                raise InputError(f"{name} was {client['status']} in round {record['round']}")


def modelled_clock_s(run: Run, policy: str) -> list[float]:
    """Return when each round would end, in the scenario's seconds before time_scale."""
    scenario = Scenario.model_validate(run.scenario | {"time_scale": 1})
    layout, clock_s = model_layout(scenario) if needs_layout(scenario) else None, [0.0]
    for record in run.rounds:
        instance = true_instance(
            scenario,
            round=record["round"],
            layout=layout,
            clock_s=clock_s[-1],
        )
        clock_s.append(clock_s[-1] + plan(instance, policy).latency_s)
    return clock_s[1:]


def draw(run: Run, stem: Path) -> None:
    check(run)
    for file in (stem.with_name(f"{stem.name}.{suffix}") for suffix in FORMATS):
        if file.exists():
            raise InputError(f"{file} exists; choose another --out")
    stem.parent.mkdir(parents=True, exist_ok=True)
    percent = [100 * record["accuracy"] for record in run.rounds]
    clocks_s = {policy: modelled_clock_s(run, policy) for policy in POLICIES}
    with drawing(Look()) as canvas:
        canvas.legend(
            [
                (canvas.line(index, clock_s, percent), policy)
                for index, (policy, clock_s) in enumerate(clocks_s.items())
            ]
        )
        canvas.label("modelled time (s)", "measured test accuracy (%)")
    save(canvas.page, stem)

    print(f"Measured accuracy after {len(percent)} rounds: {percent[-1]:.2f}%\n")
    print("| policy | modelled round (s) | modelled total (s) |\n| --- | ---: | ---: |")
    for policy, clock_s in clocks_s.items():
        print(f"| `{policy}` | {clock_s[-1] / len(clock_s):.1f} | {clock_s[-1]:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("run", type=Path, help="a finished run's folder")
    parser.add_argument("--out", type=Path, help="the figure's path, without .pdf or .png")
    arguments = parser.parse_args()
    try:
        draw(read_run(arguments.run), arguments.out or arguments.run / "learning")
    except InputError as error:
        parser.exit(2, f"error: {error}\n")


if __name__ == "__main__":
    main()
