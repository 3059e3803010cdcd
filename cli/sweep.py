"""`hflbed sweep`: the latency model's answer for each policy, as one setting varies."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hflbed.cli.options import FigureOption, ScenarioArgument, SetOption

if TYPE_CHECKING:
    from hflbed.experiments.sweep import Point


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        str,
        typer.Option(
            metavar="KEY=V1,V2,...",
            help="A key as for --set, and its values. 10,20,...,200 continues by the same step.",
        ),
    ],
    policies: Annotated[str, typer.Option(metavar="A,B,...", help="The policies to compare.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. By default, a new folder in sweeps/."),
    ] = None,
    overrides: SetOption = None,
    figure: FigureOption = None,
) -> None:
    """Evaluate the latency model as one setting varies.

    No processes start. The times are for round 1's conditions, and leave out time_scale.
    """
    from hflbed.experiments.sweep import Sweep
    from hflbed.experiments.sweep_files import choose_folder, write_sweep
    from hflbed.experiments.sweep_values import parse_vary, split_list
    from hflbed.report.figures.look import SWEEP_FIGURES, parse_looks

    looks = parse_looks(figure or (), SWEEP_FIGURES)
    key, values = parse_vary(vary)
    folder = choose_folder(out, scenario)
    study = Sweep(scenario, key, values, split_list("--policies", policies), overrides or ())
    widths = [max(map(len, [key, *values])), *(max(len(name), 10) for name in study.policies)]

    def print_row(cells: list[str]) -> None:
        print("  ".join(map(str.rjust, cells, widths)), flush=True)

    print("Round latency in the model, in seconds, for round 1 and without time_scale:")
    print_row([key, *study.policies])
    points: list[Point] = []
    for point in study.points():
        points.append(point)
        if point.policy == study.policies[-1]:
            print_row([point.value, *map(_cell, points[-len(study.policies) :])])
    if any(point.plan.proven_optimal is False for point in points):
        print("? marks the best plan found within the time limit, which is unproven.")
    if any(
        client.compute_s is None or client.uplink_key is None
        for each in study.scenarios.values()
        for client in each.clients
    ):
        print("Note: training and links that the scenario does not emulate count as 0 s.")
    write_sweep(folder, key, points, looks)
    print(f"Table and figures: {folder}")


def _cell(point: "Point") -> str:
    return f"{point.plan.latency_s:.5g}" + ("?" if point.plan.proven_optimal is False else "")
